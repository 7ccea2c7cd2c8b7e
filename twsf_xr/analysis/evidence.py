"""Reading what a fit learns from, and dealing with its faults and gaps."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from twsf_xr.analysis.arm_plan import ArmPlan
from twsf_xr.analysis.plan import MOST_STALE, Case
from twsf_xr.analysis.slab import Slab
from twsf_xr.core.arm_fit import Donors
from twsf_xr.core.arrays import Bools, Floats, Ints, Span, squares
from twsf_xr.core.gaps import complete
from twsf_xr.core.settings import Settings
from twsf_xr.errors import InfeasibleError, listed
from twsf_xr.panel.calendar import Calendar

# A unit with more of its window missing than this would be mostly imputed.
_MOST_MISSING = 0.5


@dataclass(frozen=True)
class Names:
    """Labels for messages: only the adopters', since a panel may have a million units."""

    calendar: Calendar
    positions: Ints
    labels: pd.Index

    def of(self, units: Ints) -> list[object]:
        return self.labels[self.positions.searchsorted(units)].tolist()

    def span(self, span: Span) -> str:
        return f"{self.calendar.show(span[0])} to {self.calendar.show(span[1] - 1)}"


@dataclass(frozen=True)
class DonorEvidence:
    donors: Donors
    used: Bools
    """Which of the plan's donors had enough outcomes."""
    pre: Span
    filled: int = 0
    stale: int = 0
    """Periods at the end that most donors lack. The forecast starts from before them."""


@dataclass(frozen=True)
class PoolEvidence:
    outcomes: Floats
    first: int
    """The time of its first column."""

    @property
    def end(self) -> int:
        return self.first + self.outcomes.shape[1]

    def over(self, span: Span) -> Floats | None:
        if span[0] < self.first or span[1] > self.end:
            return None
        return self.outcomes[:, span[0] - self.first : span[1] - self.first]


def read_donors(
    plan: ArmPlan, slabs: Mapping[int, Slab], control: int, names: Names, settings: Settings
) -> DonorEvidence:
    end = plan.origin + 1
    pre = slabs[control].take(plan.donors, plan.pre)
    post = slabs[plan.state].take(plan.donors, (plan.post[0], end))
    stop, elapsed = plan.post[1] - plan.post[0], end - plan.pre[1]
    used = np.ones(len(pre), bool)
    if not plan.starts.any() and np.isfinite(squares(pre) + squares(post)).all():
        donors = Donors(pre, post, plan.starts, stop, 0, plan.borrowed, elapsed)
        return DonorEvidence(donors, used, plan.pre)

    times = np.arange(post.shape[1])
    treated = times >= plan.starts[:, None]
    post = np.where(treated, post, np.nan)
    needed = treated & ((times < stop) | (times >= len(times) - plan.grid[-1].lags))
    for values, wanted, first in ((pre, True, plan.pre[0]), (post, needed, plan.post[0])):
        _refuse(np.isinf(values), plan, first, names, "an infinity", "Correct it, or set it to NaN")
        if not settings.fill_gaps:
            way_out = "Pass fill_gaps=True, move the window, or leave it out of `donors`"
            _refuse(np.isnan(values) & wanted, plan, first, names, "a gap", way_out)

    seen_before, seen_after = ~np.isnan(pre), ~np.isnan(post)
    stale, ongoing = _unreported(seen_after)
    refuse_stale(stale, plan.origin, names, "donor")
    kept = len(times) - stale
    post, treated, seen_after = post[:, :kept], treated[:, :kept], seen_after[:, :kept]
    skipped = _late_start(seen_before)
    pre, seen_before = pre[:, skipped:], seen_before[:, skipped:]
    used = _enough(seen_before, np.ones_like(seen_before)) & _enough(seen_after, treated)
    used &= ongoing & seen_after[:, plan.settled :].any(axis=1)
    if not used.any():
        raise InfeasibleError(
            f"Every donor lacks most of its outcomes, before adoption ({names.span(plan.pre)}) or "
            f"after it ({names.span((plan.post[0], end))}). Move `pre`, `post` or the origin."
        )
    pre, post = pre[used], post[used]
    filled = int(np.isnan(pre).sum() + (treated & ~seen_after)[used].sum())
    donors = Donors(
        pre=complete(pre),
        post=complete(post),
        starts=plan.starts[used],
        stop=min(stop, kept),
        settled=plan.settled,
        borrowed=min(plan.borrowed, pre.shape[1] - 1),
        elapsed=elapsed - stale,
        missing=post * 0,
    )
    return DonorEvidence(donors, used, (plan.pre[0] + skipped, plan.pre[1]), filled, stale)


def read_pool(case: Case, slab: Slab) -> PoolEvidence | None:
    """The untreated units' histories. One that is too faulty to learn from is left out."""
    outcomes = slab.take(case.pool, (0, case.origin + 1))
    outcomes = outcomes[~np.isinf(outcomes).any(axis=1)]
    seen = ~np.isnan(outcomes)
    if not seen.any():
        return None
    stale, ongoing = _unreported(seen)
    first, end = _late_start(seen), seen.shape[1] - stale
    seen = seen[:, first:end]
    used = ongoing & _enough(seen, np.ones_like(seen))
    return PoolEvidence(complete(outcomes[used, first:end]), first) if used.any() else None


def refuse_stale(stale: int, origin: int, names: Names, who: str) -> None:
    if stale > MOST_STALE:
        raise InfeasibleError(
            f"No {who} has an outcome in the last {stale} periods. "
            f"Set `origin` to {names.calendar.show(origin - stale)} or earlier."
        )


def _unreported(seen: Bools) -> tuple[int, Bools]:
    """How many periods at the end most units still lack, and which units have not ceased.

    The few that report first could not stand in for the rest.
    """
    backwards, reports = seen[:, ::-1], seen.any(axis=1)
    longest = max(MOST_STALE, int(backwards.any(axis=0).argmax()))
    ongoing = reports & (backwards.argmax(axis=1) <= longest)
    return _late_start(backwards[ongoing]), ongoing


def _late_start(seen: Bools) -> int:
    """The first time by which half of the units that ever have an outcome have had one."""
    starts = np.sort(seen.argmax(axis=1)[seen.any(axis=1)])
    return int(starts[(len(starts) - 1) // 2]) if len(starts) else 0


def _enough(seen: Bools, due: Bools) -> Bools:
    """Periods that nobody has an outcome for do not count against a unit."""
    expected = (due & seen.any(axis=0)).sum(axis=1)
    return seen.any(axis=1) & (seen.sum(axis=1) >= (1 - _MOST_MISSING) * expected)


def _refuse(
    cells: Bools, plan: ArmPlan, first: int, names: Names, fault: str, way_out: str
) -> None:
    if cells.any():
        row, time = np.argwhere(cells)[0]
        others = f", and there are {cells.sum() - 1} more" if cells.sum() > 1 else ""
        raise InfeasibleError(
            f"Donor {listed(names.of(plan.donors[[row]]))} has {fault} at "
            f"{names.calendar.show(first + int(time))}{others}. {way_out}."
        )
