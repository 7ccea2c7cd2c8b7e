"""What TWSF on the outcomes is given: its settings, and the donors cut into its two windows."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twsf_xr.models.rules.candidates import Candidate, RuleSettings
from twsf_xr.numerics.arrays import Floats, Ints, Span
from twsf_xr.numerics.ranks import Rank
from twsf_xr.paper.page import page_matrix


@dataclass(frozen=True)
class TwsfSettings:
    """``None`` is a setting left to tuning."""

    rule: RuleSettings
    unit_rank: Rank | None
    plugin: bool
    own_spans: bool
    fill_gaps: bool
    borrowing: bool
    anchoring: bool
    validate: bool = False
    """Score the candidates even where there is nothing to choose or calibrate."""

    @property
    def tuned(self) -> bool:
        return None in (self.rule.lags, self.unit_rank, self.rule.rank)

    @property
    def plain_rule(self) -> bool:
        """Whether the time rule is one unadorned regression, as in the paper."""
        rule = self.rule
        return not (rule.centring or rule.scaling or rule.averaging or self.borrowing)


@dataclass(frozen=True)
class TwsfInputs:
    """The donors' outcomes, with no gaps left, and the candidates to try on them."""

    settings: TwsfSettings
    ranks: Ints
    grid: list[Candidate]
    pre: Floats
    post: Floats
    """Up to the last time that most donors report. Before a donor's own start, it is imputed."""
    pre_times: Span
    post_start: int
    starts: Ints
    """Where in ``post`` each donor's training span starts."""
    stop: int
    """Where in ``post`` they all end."""
    settled: int
    """Where in ``post`` at least half of the donors have started."""
    borrowed: int
    """How many of the last periods of ``pre`` the time rule may learn from too."""
    stale: int = 0
    """Periods between the end of ``post`` and the origin."""
    missing: Floats | None = None
    """NaN where ``post`` was filled or imputed, and zero elsewhere."""
    log_offset: float | None = None
    """Given if ``pre`` and ``post`` are logs: of the outcomes plus this."""

    def examples(self, length: int, windows: str) -> Floats:
        """One to a row, from each donor's own start. Disjoint ones are the paper's Page matrix."""
        parts, series, distinct = [], self.post[:, : self.stop], np.unique(self.starts)
        for start in distinct:
            own = series[:, start:] if len(distinct) == 1 else series[self.starts == start, start:]
            if windows == "page":
                parts.append(page_matrix(own, length))
            elif own.shape[1] >= length:
                parts.append(sliding_window_view(own, length, axis=1).reshape(-1, length))
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty((0, length)), *parts])
