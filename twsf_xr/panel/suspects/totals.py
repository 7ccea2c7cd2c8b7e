"""Units that only add up, or average, other units."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import listed
from twsf_xr.panel.rollout import Axes, Positions
from twsf_xr.panel.suspects.verdicts import Suspicion

Floats = NDArray[np.float64]

_TOTALS = (
    "total subtotal sum summe gesamt insgesamt totale totaal totalt 合計 合计 总计 итого всего"
)
TOTAL_WORDS = frozenset({*_TOTALS.split(), "totals", "subtotals"})
_WHOLE_WORDS = TOTAL_WORDS | {"all", "overall", "ensemble"}
_AVERAGE_WORDS = frozenset({"average", "avg", "mean", "durchschnitt", "moyenne", "promedio"})
_WORD = re.compile(r"[^\W_]+")
# A total is rounded apart from its parts. One that is not called so must agree more closely.
_NAMED_ERROR, _UNNAMED_ERROR = 0.01, 0.002
_LEAST_PARTS, _LEAST_TIMES, _MOST_UNITS_FOR_SUBTOTALS = 3, 6, 100


def plain_totals(observed: Floats, units: pd.Index) -> Positions:
    """The units that are called totals or averages, and are those of the rest."""
    named, averages = _called(units)
    if not len(named) + len(averages) or len(named) + len(averages) == len(units):
        return named[:0]
    parts = np.ones(len(units), bool)
    parts[named] = parts[averages] = False
    counted = ~np.isnan(observed) & parts[:, None]
    whole = np.sum(observed, axis=0, where=counted)
    mean = whole / np.maximum(counted.sum(axis=0), 1)
    found = [
        named[_agree(observed[named], whole, _NAMED_ERROR)],
        averages[_agree(observed[averages], mean, _NAMED_ERROR)],
        # The total of a rate is its average, but so may any ordinary unit nearly be.
        named[_agree(observed[named], mean, _UNNAMED_ERROR)],
    ]
    # Each level of subtotals adds up to the whole once more.
    rest = np.setdiff1d(named, np.concatenate(found))
    levels = np.outer([1, 2, 3], whole)
    if len(rest) > 1 and _agree(levels, np.nansum(observed[rest], axis=0), _NAMED_ERROR).any():
        found.append(rest)
    return np.unique(np.concatenate(found))


def suspect_totals(observed: Floats, axes: Axes) -> Suspicion | None:
    """Units that seem to be sums, though their names or their values leave room for doubt."""
    if len(observed) <= _LEAST_PARTS:
        return None
    whole, sizes = np.nansum(observed, axis=0), np.nansum(np.abs(observed), axis=1)
    largest = sizes.argmax()
    rest = whole - np.nan_to_num(observed[largest])
    varies = len(np.unique(rest[~np.isnan(observed[largest])])) >= _LEAST_TIMES
    found = _subtotals(observed, sizes)
    # One that is called a total may also count units that the file leaves out.
    called = sizes[largest] > 0.48 * sizes.sum() and len(_called(axes.units[[largest]])[0])
    if called or (varies and _agree(observed[[largest]], rest, _UNNAMED_ERROR)[0]):
        found = np.union1d(found, [largest])
    if not len(found):
        return _suspect_average(observed, axes)
    named = f"{axes.unit(found[0])} seems to be a total: the sum"
    if len(found) > 1:
        named = f"The units {listed(axes.units[found])} seem to be totals: sums"
    return Suspicion("totals", f"{named} of other units, which would count twice.", found)


def repeated_totals(units: pd.Index, owners: Positions, slots: Positions) -> Positions:
    """Totals with several rows at a time, as a Subtotal under each region has, if no others do."""
    if not len(named := _called(units)[0]):
        return named
    repeats = pd.Index(owners * (slots.max() + 1) + slots).duplicated()
    found = np.unique(owners[repeats])
    return found if np.isin(found, named).all() else named[:0]


def _suspect_average(observed: Floats, axes: Axes) -> Suspicion | None:
    """The mean of the others is the mean of all, and keeps to it as no ordinary unit does."""
    if not _LEAST_PARTS < len(observed) <= _MOST_UNITS_FOR_SUBTOTALS:
        return None
    values = observed[:, np.isfinite(observed).all(axis=0)]
    if values.shape[1] < 2 * _LEAST_TIMES:
        return None
    mean = values.mean(axis=0)
    distances = np.abs(values - mean).max(axis=1)
    # How far a unit usually strays from a straight line through the mean.
    line = np.c_[mean, np.ones_like(mean)]
    wobble = np.median((values.T - line @ np.linalg.lstsq(line, values.T)[0]).std(axis=0))
    if not distances.min() < 0.2 * wobble or wobble < 1e-9 * np.abs(values).max():
        return None
    unit = distances.argmin()
    fault = (
        f"{axes.unit(unit)} seems to be the average of the other units, which would count twice."
    )
    return Suspicion("totals", fault, np.array([unit]))


def _called(units: pd.Index) -> tuple[Positions, Positions]:
    """The units named like totals, and those named like averages."""
    labels = [str(label).lower() for label in units.tolist()] if units.dtype == object else []
    # Among a million labels, searching one long text is far quicker than splitting each.
    text = "\n".join(labels)
    present = [word for word in _WHOLE_WORDS | _AVERAGE_WORDS if word in text]
    near = sorted({i for word in present for i, label in enumerate(labels) if word in label})
    named, averages = (
        np.array([i for i in near if words.intersection(_WORD.findall(labels[i]))], np.intp)
        for words in (_WHOLE_WORDS, _AVERAGE_WORDS)
    )
    return np.setdiff1d(named, averages), averages


def _agree(rows: Floats, expected: Floats, error: float) -> NDArray[np.bool_]:
    """At most times, since a part may be withheld at some."""
    known = ~np.isnan(rows) & ((rows != 0) | (expected != 0))
    close = known & np.isclose(rows, expected, rtol=error, atol=0)
    return np.asarray(close.sum(axis=1) > 0.75 * known.sum(axis=1))


def _subtotals(observed: Floats, sizes: Floats) -> Positions:
    """Regressed on the smaller units, the sum of some has weights of 0 and 1 and leaves nothing."""
    found: list[int] = []
    if len(observed) <= _MOST_UNITS_FOR_SUBTOTALS:
        values = observed[:, np.isfinite(observed).all(axis=0)]
        parts: list[int] = []
        for unit in np.argsort(sizes):
            row = values[unit]
            if len(parts) > 1 and len(np.unique(row)) >= max(len(parts), 2 * _LEAST_TIMES):
                chosen = np.linalg.lstsq(values[parts].T, row)[0] > 0.5
                left = np.abs(row - chosen @ values[parts])
                exact = left.mean() < 0.05 * np.abs(np.diff(row)).mean()
                if chosen.sum() > 1 and exact and left.max() < _UNNAMED_ERROR * np.abs(row).mean():
                    found.append(unit)
                    continue
            parts.append(unit)
    return np.array(sorted(found), np.intp)
