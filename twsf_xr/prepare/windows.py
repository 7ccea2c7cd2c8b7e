"""Planning TWSF from labels alone: its donors, its two windows and its candidates."""

from dataclasses import dataclass

import numpy as np

from twsf_xr.errors import InfeasibleError, listed
from twsf_xr.models.rules.candidates import Candidate
from twsf_xr.models.twsf.donor_windows import TwsfSettings
from twsf_xr.models.twsf.twins import rank_grid
from twsf_xr.numerics.arrays import Bools, Ints, Span
from twsf_xr.panel.layout import Layout
from twsf_xr.prepare.feasibility import feasible_grid

Window = tuple[int | None, int | None]
# A donor is worth its place with this much history, or with a quarter of the median donor's.
_ENOUGH_BEFORE, _ENOUGH_AFTER = 5, 7
_LEAST_DONORS = 3
# A treated span shorter than this is made up to it from the periods before adoption.
_ENOUGH_TO_LEARN = 84


@dataclass(frozen=True)
class Windows:
    reasons: list[tuple[str, Ints]]
    """Why some adopters are not donors."""
    donors: Ints
    pre: Span
    post: Span
    starts: Ints
    """Where in ``post`` each donor's training span starts."""
    settled: int
    borrowed: int
    ranks: Ints
    grid: list[Candidate]


def plan_windows(
    layout: Layout,
    origin: int,
    donors: Ints,
    named: bool,
    windows: tuple[Window, Window],
    settings: TwsfSettings,
) -> Windows:
    """Donors that the user ``named`` are all used. Otherwise they are chosen among these."""
    donors, reasons = (donors, []) if named else _choose(layout, donors, origin, windows, settings)
    adopted = layout.adopted[donors]
    pre, post = _windows(layout, donors, origin, windows, settings.own_spans)
    starts = np.maximum(adopted - post[0], 0)
    settled = int(np.sort(starts)[(len(starts) - 1) // 2])
    periods, treated = pre[1] - pre[0], origin + 1 - post[0] - settled
    if isinstance(settings.unit_rank, int) and settings.unit_rank > min(len(donors), periods):
        raise InfeasibleError(
            f"unit_rank={settings.unit_rank} is above its bound of {min(len(donors), periods)}: "
            f"there are {len(donors)} donors and {periods} periods before adoption. Lower it."
        )
    borrowed = max(min(_ENOUGH_TO_LEARN - treated, periods - 1), 0) if settings.borrowing else 0
    spans = np.maximum(post[1] - post[0] - starts, 0)
    grid = feasible_grid(spans, treated, borrowed, settings.rule, "treated", ("lags", "time_rank"))
    ranks = rank_grid(len(donors), periods)
    return Windows(reasons, donors, pre, post, starts, settled, borrowed, ranks, grid)


def _choose(
    layout: Layout,
    donors: Ints,
    origin: int,
    windows: tuple[Window, Window],
    settings: TwsfSettings,
) -> tuple[Ints, list[tuple[str, Ints]]]:
    reasons = []

    def leave_out(unfit: Bools, reason: str) -> None:
        """Unless that is everyone: the check of the windows then says what is wrong."""
        nonlocal donors
        if unfit.any() and not unfit.all():
            reasons.append((reason, donors[unfit]))
            donors = donors[~unfit]

    (pre_start, pre_stop), (post_start, post_stop) = windows
    leave_out(layout.adopted[donors] == 0, "always treated")
    leave_out(layout.adopted[donors] < (pre_stop or (pre_start or 0) + 1), "treated during pre")
    if post_start is not None and not settings.own_spans:
        leave_out(layout.adopted[donors] > post_start, "adopted after post began")
    if post_stop is not None:
        leave_out(layout.adopted[donors] >= post_stop, "adopted after post ended")
    if settings.tuned:
        leave_out(_too_short(origin + 1 - layout.adopted[donors], _ENOUGH_AFTER), "too recent")
        if pre_stop is None:
            before = layout.adopted[donors] - (pre_start or 0)
            leave_out(_too_short(before, _ENOUGH_BEFORE), "adopted too early")
    return donors, reasons


def _too_short(spans: Ints, enough: int) -> Bools:
    """Spans that would cost more than they add. The longest few are kept if they are of any use."""
    ordered = np.sort(spans)
    spare = max(ordered[-min(_LEAST_DONORS, len(spans))], min(3, ordered[-1]))
    return spans < min(max(enough, ordered[len(spans) // 2] / 4), spare)


def _windows(
    layout: Layout, donors: Ints, origin: int, windows: tuple[Window, Window], own_spans: bool
) -> tuple[Span, Span]:
    (pre_start, pre_stop), (post_start, post_stop) = windows
    adopted, show = layout.adopted[donors], layout.calendar.show
    first, last = int(adopted.min()), int(adopted.max())
    pre = (pre_start or 0, first if pre_stop is None else pre_stop)
    if first <= pre[0] or first < pre[1]:
        early = listed(layout.units[donors[adopted < max(pre[1], pre[0] + 1)]])
        way_out = f"End `pre` by {show(first - 1)}, or leave" if first > pre[0] else "Leave"
        raise InfeasibleError(
            f"The unit weights need a time when all donors were untreated, but {early} adopted "
            f"as early as {show(first)}. {way_out} them out of `donors`."
        )
    if post_start is None or (own_spans and post_start < first):
        post_start = first if own_spans else last
    elif post_start < last and not own_spans:
        late = listed(layout.units[donors[adopted > post_start]])
        raise InfeasibleError(
            f"`post` starts on {show(post_start)}, before {late} adopted. Start it on {show(last)} "
            "or later, leave them out of `donors`, or pass own_spans=True."
        )
    post = (post_start, min(post_stop or origin + 1, origin + 1))
    if post[0] >= post[1]:
        raise InfeasibleError(
            f"There is no treated period to learn from: `post` would start on {show(post[0])} "
            f"and end on {show(post[1] - 1)}. Start it earlier, or use a later origin."
        )
    return pre, post
