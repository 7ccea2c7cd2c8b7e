"""Values that are not outcomes: codes, the zeros of a closed unit, a period counted in part.

Each check first picks a few rows by a cheap pass, and looks closely only at those.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.panel.rollout import Axes, Positions
from twsf_xr.panel.suspects.verdicts import Suspicion, others

Floats = NDArray[np.float64]

_LEAST_HISTORY = 6
_CODES = [10**digits - less for digits in range(2, 10) for less in (1, 2, 0.1, 0.01)]
_CODES += [digit * (10**digits - 1) / 9 for digits in range(3, 10) for digit in (6, 7, 8)]
# How many spreads from a unit's middle is far, and how many times its usual high is absurd.
_FAR, _ABSURD = 5, 8
_STEADY, _MOST_SPELLS = 0.25, 2
_SAMPLED_UNITS, _RECENT = 2000, 7
# A last step is a leap if it is this share of the level, and so many times the unit's recent steps.
_LEAP, _LEAP_OVER_USUAL, _LEAP_OVER_LARGE, _STEPS_COMPARED = 0.25, 7, 3, 60


def suspect_extremes(observed: Floats, axes: Axes) -> Suspicion | None:
    """Single values that are far from the rest of their unit's."""
    wild, ends = _wild_values(observed, axes), _wrong_ends(observed, axes)
    if not (wild and ends):
        return wild or ends
    if np.isin(ends.where[0], wild.where[0]).all():
        fault = wild.fault
    else:
        fault = f"{wild.fault} {ends.fault}"
    return Suspicion("extremes", fault, tuple(np.concatenate([wild.where, ends.where], axis=1)))


def _wrong_ends(observed: Floats, axes: Axes) -> Suspicion | None:
    """A smooth unit's last value leaps as it never has, while the other units carry on."""
    seen, rows, ends = ~np.isnan(observed), np.arange(len(observed)), []
    for _ in range(2):
        ends.append(seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1))
        seen[rows, ends[-1]] = False
    (end, previous), (last, before) = ends, (observed[rows, times] for times in ends)
    leaps = np.abs(last - before) > _LEAP * np.fmax(np.abs(last), np.abs(before))
    # A fall to zero is another kind of fault, and over a long gap anything may happen.
    rows = rows[leaps & (last != 0) & (previous < end) & (end <= previous + _RECENT)]
    if not len(rows):
        return None
    sample = observed[:: -(-len(observed) // _SAMPLED_UNITS)]
    logs = np.log(sample, out=np.full(sample.shape, np.nan), where=sample > 0)
    steps = np.diff(logs, prepend=np.nan)
    common = np.nan_to_num(_quantiles(steps.T, 0.5)[0][:, 0]) * (np.isfinite(steps).sum(axis=0) > 2)
    # Where other units often leap, one that has been steady so far may well do so too.
    often = np.exp(_quantiles(np.abs(steps - common)[:, :-1].reshape(1, -1), 0.97)[0].item())
    with np.errstate(divide="ignore"):
        rises = last[rows] / before[rows]
    rows = rows[~((1 / often < rises) & (rises < often))]
    rows = rows[_is_unheard_of(observed, rows, end[rows], previous[rows], common)]
    # What many units do at once is the calendar's, or a shock.
    alike = np.bincount(end[rows], minlength=len(common))
    alone = alike <= np.maximum(0.2 * (~np.isnan(observed)).sum(axis=0), 1)
    if not len(rows := rows[(alone & (np.abs(common) < _LEAP / 2))[end[rows]]]):
        return None
    row = rows[0]
    return Suspicion(
        "extremes",
        f"{axes.unit(row)} ends with {_number(last[row])} at {axes.time(end[row])}, though it had "
        f"moved smoothly to {_number(before[row])} just before. That last value looks like a slip "
        "or a partial count." + others(len(rows), "unit"),
        (rows, end[rows]),
    )


def _is_unheard_of(
    observed: Floats, rows: Positions, end: Positions, previous: Positions, common: Floats
) -> NDArray[np.bool_]:
    """Whether each row's step from ``previous`` to ``end`` dwarfs its recent ones.

    They are taken in logs where that can be, and then also less the ``common`` steps of all units.
    """
    times = previous[:, None] + np.arange(-min(_STEPS_COMPARED, len(common) - 1), 1)
    values = np.where(times < 0, np.nan, observed[rows[:, None], times.clip(0)])
    values = np.c_[values, observed[rows, end]]
    sparse = (values == 0).sum(axis=1) > 1
    positive = ~(values <= 0).any(axis=1, keepdims=True)
    steps = np.diff(np.log(values, out=values, where=positive))
    leap, steps = np.abs(steps[:, -1:]) / np.sqrt(end - previous)[:, None], steps[:, :-1]
    found = np.zeros_like(positive)
    for own in (steps, steps - positive * common[times[:, 1:].clip(0)]):
        usual, large = _quantiles(np.abs(own), 0.75, 0.97)
        found |= (leap > _LEAP_OVER_USUAL * usual) & (leap > _LEAP_OVER_LARGE * large)
    return found[:, 0] & ~sparse & ((np.abs(steps) > 0).sum(axis=1) >= _LEAST_HISTORY)


def _wild_values(observed: Floats, axes: Axes) -> Suspicion | None:
    """Codes such as -999, stray negatives, and values far beyond all of a steady unit's others."""
    lowest, highest = np.fmin.reduce(observed, axis=1), np.fmax.reduce(observed, axis=1)
    negatives = observed[observed < 0]
    # An outcome may be one that cannot be negative if such values are few, or are all the same.
    repeated = len(negatives) > 2 and np.ptp(negatives) == 0
    counts = (~np.isnan(observed)).sum(axis=1)
    unsigned = repeated or len(negatives) < 0.1 * counts.sum()
    rest = (np.nansum(observed, axis=1) - highest) / np.maximum(counts - 1, 1)
    spiked = (highest > _ABSURD * rest) & (rest > 0)
    # Spikes in many units are the nature of the outcome.
    spiked &= spiked.sum() <= max(3, 0.02 * len(observed))
    coded = np.isin(highest, _CODES) | np.isin(-lowest, _CODES)
    sunk = (lowest < 0) & (unsigned | (-lowest > _ABSURD**2 * np.abs(highest)))
    rows = np.flatnonzero((coded | spiked | sunk) & (counts >= _LEAST_HISTORY))
    values = observed[rows]
    codes, below = np.isin(np.abs(values), _CODES), unsigned & (values < 0)
    ordinary = np.where(codes | below, np.nan, values)
    low, middle, high = _quantiles(ordinary, 0.1, 0.5, 0.9)
    spread = (high - low) / 2.5
    steady = (spread > 0) & (spread < _STEADY * middle)
    found = spiked[rows, None] & steady & (values > _ABSURD * high)
    # A code stands apart from all that its unit has otherwise shown.
    largest = np.fmax.reduce(np.abs(ordinary), axis=1, initial=0)[:, None]
    found |= codes & (np.abs(values) > 3 * largest) & (largest > 0)
    found |= (values < -(_ABSURD**2) * np.fmax(np.abs(low), np.abs(high))) & (spread > 0)
    lone_counts = len(negatives) <= min(3, counts.sum() / 300) and not np.nansum(values % 1)
    far = (values < middle - _FAR * spread) | (values < -1.5 * spread)
    far |= (repeated or lone_counts) & (middle >= 10)
    # Where corrections often take a count just below zero, a large one is no surprise.
    if (far := below & far & (middle > 0)).sum() > 0.75 * len(negatives):
        found |= far
    row, time = np.nonzero(found)
    if not len(row):
        return None
    return Suspicion(
        "extremes",
        f"{axes.unit(rows[row[0]])} has {_number(values[row[0], time[0]])} at "
        f"{axes.time(time[0])}, where it usually has about {_number(middle[row[0], 0])}. That "
        "looks like a code for no value, a correction or a slip." + others(len(row), "value"),
        (rows[row], time),
    )


def suspect_zeros(observed: Floats, axes: Axes) -> Suspicion | None:
    """A unit falls from its usual level to zeros, or starts from them, while others carry on."""
    zero, seen = observed == 0, ~np.isnan(observed)
    # Zeros that most units share are the calendar's.
    times = np.flatnonzero(zero.sum(axis=0) <= seen.sum(axis=0) / 2)
    if not (zero := zero[:, times]).any():
        return None
    spells = (zero[:, 1:] & (observed[:, times[:-1]] != 0) & seen[:, times[:-1]]).sum(axis=1)
    spells += zero[:, 0]
    rows = np.flatnonzero(zero.any(axis=1) & (spells <= _MOST_SPELLS))
    scattered = (spells > _MOST_SPELLS).sum()
    values = observed[np.ix_(rows, times)]
    zero = values == 0
    sizes = np.where(zero, np.nan, np.abs(values))
    low, middle, high = (q[:, 0] for q in _quantiles(sizes, 0.1, 0.5, 0.9))
    # A count that dwindles to zero, or grows from it, is small beside its zeros.
    beside = np.where(np.diff(zero, axis=1), np.fmax(sizes[:, 1:], sizes[:, :-1]), np.nan)
    abrupt = np.fmin.reduce(beside, axis=1, initial=np.inf) > middle / 4
    small_count = (middle < 5) & (np.nan_to_num(sizes) % 1 == 0).all(axis=1)
    steady = high - low < 2.5 * _STEADY * middle
    # Where many units touch zero now and then, only a long spell in a steady unit stands out.
    if scattered + (~steady & ((spells[rows] > 1) | ~abrupt)).sum() > max(0.1 * len(observed), 1):
        unlikely = steady & (zero.sum(axis=1) >= 4) & (np.isfinite(sizes).sum(axis=1) >= 20)
    else:
        unlikely = (zero.sum(axis=1) >= 3) | (steady & (np.fmin.reduce(values, axis=1) >= 0))
    known = (np.isfinite(sizes).sum(axis=1) >= _LEAST_HISTORY) & (high > low) & ~small_count
    found = known & abrupt & unlikely
    row, time = np.nonzero(zero & found[:, None])
    if not len(row):
        return None
    own = times[time[row == row[0]]]
    when = f"at {axes.time(own[0])}"
    if len(own) > 1:
        when = f"in {len(own):,} periods from {axes.time(own[0])} to {axes.time(own[-1])}"
    return Suspicion(
        "zeros",
        f"{axes.unit(rows[row[0]])} is zero {when}, and otherwise about "
        f"{_number(middle[row[0]])}. Such zeros often mean that it was closed or did not report."
        + others(int(found.sum()), "unit"),
        (rows[row], times[time]),
    )


def suspect_incomplete(observed: Floats, axes: Axes) -> Suspicion | None:
    """Nearly all units are lower at an end of the data than they have ever suddenly been."""
    sample = observed[:: -(-len(observed) // _SAMPLED_UNITS)]
    sample = sample[np.nansum(sample, axis=1) > 0]
    if len(sample) < 3 or (sample < 0).mean() > 0.01:
        return None
    times = np.flatnonzero(np.isfinite(sample).any(axis=0))
    faults, where = [], []
    for end, order in (("last", times), ("first", times[::-1])):
        count, share = _short_end(sample[:, order], steep=end == "first")
        if count:
            cut = np.sort(order[-count:])
            span = " to ".join(dict.fromkeys(map(axes.time, cut[[0, -1]])))
            periods = f"{count} periods, {span}, seem" if count > 1 else f"period, {span}, seems"
            faults.append(
                f"The {end} {periods} incomplete: units have about {share:.0%} of what they have "
                f"{'just before' if end == 'last' else 'just after'}."
            )
            where += cut.tolist()
    return Suspicion("incomplete", " ".join(faults), (slice(None), where)) if where else None


def _short_end(values: Floats, *, steep: bool) -> tuple[int, float]:
    """How many of the last periods fall short, and their share of the usual level.

    If growth may be ``steep``, as from a launch, zeros prove nothing and the periods beside
    them must be level.
    """
    common = _quantiles((values / np.nanmean(values, axis=1, keepdims=True)).T, 0.5)[0][:, 0]
    open_times = np.flatnonzero(common > 0)
    if len(open_times) < 2 * _LEAST_HISTORY:
        return 0, 0
    closed = np.diff(open_times, append=len(common)) - 1
    level = pd.Series(common[open_times])
    dips = np.log(level / level.rolling(_RECENT, min_periods=3).min().shift()).to_numpy()
    recent = level.iloc[-_RECENT - 1 : -1]
    if steep and (closed[-1] or recent.iloc[-1] < 0.8 * recent.max()):
        return 0, 0
    if closed[-1]:
        unfilled = closed[-1] > 2 * closed[:-1].max() and not np.nansum(values[:, -1])
        abrupt = level.iloc[-1] > level.median() / 2
        return int(closed[-1]) * bool(unfilled and abrupt), 0
    floors = np.fmin.reduce(values[:, open_times[-_RECENT - 1 : -1]], axis=1)
    lower = (values[:, -1] < floors).sum() > 3 * (values[:, -1] > floors).sum()
    unheard_of = dips[-1] < min(np.log(0.92), 2 * np.nanmin(dips[:-1]))
    return int(lower and unheard_of), level.iloc[-1] / recent.median()


def _quantiles(rows: Floats, *shares: float) -> list[Floats]:
    """As columns, ignoring NaN. NumPy's own would loop over the rows."""
    ordered, last = np.sort(rows, axis=1), (~np.isnan(rows)).sum(axis=1, keepdims=True) - 1
    return [np.take_along_axis(ordered, np.rint(last * q).astype(int), axis=1) for q in shares]


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
