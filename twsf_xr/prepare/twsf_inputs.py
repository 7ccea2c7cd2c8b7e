"""Cutting the donors into TWSF's two windows, and dealing with their faults and gaps."""

from typing import NamedTuple

import numpy as np

from twsf_xr.errors import InfeasibleError, TwsfError, listed
from twsf_xr.models.twsf.donor_windows import TwsfInputs, TwsfSettings
from twsf_xr.numerics.arrays import Bools, Floats, Ints, by_size, squares
from twsf_xr.numerics.gaps import complete
from twsf_xr.prepare.names import Names
from twsf_xr.prepare.windows import Windows

MOST_STALE = 28
"""The most periods before the origin that may be empty for most units."""
# A unit with more of its window missing than this would be mostly imputed.
_MOST_MISSING = 0.5


class Cut(NamedTuple):
    inputs: TwsfInputs
    donors: Ints
    """Those that had enough outcomes, in the order of the inputs' rows."""
    filled: int


def cut_windows(
    plan: Windows, pre: Floats, post: Floats, names: Names, settings: TwsfSettings, on_logs: bool
) -> Cut:
    """``pre`` and ``post`` are the planned donors' outcomes, and ``post`` runs to the origin."""
    donors, starts, times = plan.donors, plan.starts, np.arange(post.shape[1])
    stop, origin = plan.post[1] - plan.post[0], plan.post[0] + len(times) - 1
    first, stale, filled, missing = plan.pre[0], 0, 0, None
    if starts.any() or not np.isfinite(squares(pre) + squares(post)).all():
        treated = times >= starts[:, None]
        post = np.where(treated, post, np.nan)
        needed = treated & ((times < stop) | (times >= len(times) - plan.grid[-1].lags))
        for values, wanted, start in ((pre, True, first), (post, needed, plan.post[0])):
            refuse_infinite(values, donors, start, names)
            if not settings.fill_gaps:
                way_out = "Pass fill_gaps=True, move the window, or leave it out of `donors`"
                _refuse(np.isnan(values) & wanted, donors, start, names, "a gap", way_out)

        stale, ongoing = unreported(~np.isnan(post))
        refuse_stale(stale, origin, names, "donor")
        skipped = _late_start(~np.isnan(pre))
        pre, first = pre[:, skipped:], first + skipped
        post, treated = post[:, : len(times) - stale], treated[:, : len(times) - stale]
        before, after = ~np.isnan(pre), ~np.isnan(post)
        used = _enough(before, np.ones_like(before)) & _enough(after, treated)
        used &= ongoing & after[:, plan.settled :].any(axis=1)
        if not used.any():
            raise InfeasibleError(
                f"Every donor lacks most of its outcomes, before adoption ({names.span(plan.pre)}) "
                f"or after it ({names.span((plan.post[0], origin + 1))}). Move `pre`, `post` or "
                "the origin."
            )
        pre, post, donors, starts = pre[used], post[used], donors[used], starts[used]
        filled, missing = int((~before[used]).sum() + (treated & ~after)[used].sum()), post * 0
    if settings.tuned or not settings.plugin:
        # Tuning takes samples and folds by position, which must not depend on names or order.
        order = by_size(np.hstack([pre, post]))
        pre, post, donors, starts = pre[order], post[order], donors[order], starts[order]
        missing = None if missing is None else missing[order]
    offset = _log_offset(pre, post) if on_logs else None
    if offset is not None:
        pre, post = np.log(pre + offset), np.log(post + offset)
    if missing is not None:
        pre, post = complete(pre), complete(post)
    recent = post.shape[1] - plan.settled
    if not (grid := [candidate for candidate in plan.grid if candidate.lags <= recent]):
        raise InfeasibleError(
            f"The rule needs {plan.grid[0].lags} periods to forecast from, and only {recent} have "
            "outcomes. Use fewer lags."
        )
    inputs = TwsfInputs(
        settings=settings,
        ranks=plan.ranks,
        grid=grid,
        pre=pre,
        post=post,
        pre_times=(first, plan.pre[1]),
        post_start=plan.post[0],
        starts=starts,
        stop=min(stop, post.shape[1]),
        settled=plan.settled,
        borrowed=min(plan.borrowed, pre.shape[1] - 1),
        stale=stale,
        missing=missing,
        log_offset=offset,
    )
    return Cut(inputs, donors, filled)


def refuse_infinite(values: Floats, donors: Ints, first: int, names: Names) -> None:
    _refuse(np.isinf(values), donors, first, names, "an infinity", "Correct it, or set it to NaN")


def refuse_negative(*outcomes: Floats) -> None:
    if any((each < 0).any() for each in outcomes):
        least = min(np.nanmin(each) for each in outcomes if (each < 0).any())
        raise TwsfError(
            f"transform='log' needs outcomes that are never negative, and one is {least:g}. "
            "Correct it, or use transform='auto' or None."
        )


def _log_offset(pre: Floats, post: Floats) -> float:
    """Nothing, unless there are zeros."""
    refuse_negative(pre, post)
    values = np.append(pre, post)
    return (
        float(values[values > 0].min(initial=np.nanmax(values) or 1))
        if (values == 0).any()
        else 0.0
    )


def refuse_stale(stale: int, origin: int, names: Names, who: str) -> None:
    if stale > MOST_STALE:
        raise InfeasibleError(
            f"Most {who}s have no outcome in the last {stale} periods. "
            f"Set `origin` to {names.calendar.show(origin - stale)} or earlier."
        )


def unreported(seen: Bools) -> tuple[int, Bools]:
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


def _refuse(cells: Bools, donors: Ints, first: int, names: Names, fault: str, way_out: str) -> None:
    if cells.any():
        row, time = np.argwhere(cells)[0]
        others = f", and there are {cells.sum() - 1} more" if cells.sum() > 1 else ""
        raise InfeasibleError(
            f"Donor {listed(names.of(donors[[row]]))} has {fault} at "
            f"{names.calendar.show(first + int(time))}{others}. {way_out}."
        )
