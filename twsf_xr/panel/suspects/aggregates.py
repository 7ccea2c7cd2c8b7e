"""Units that only add up, or average, other units."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import listed
from twsf_xr.panel.rollout import Axes, Positions
from twsf_xr.panel.suspects.sums import sums_among, without_gaps
from twsf_xr.panel.suspects.verdicts import Suspicion

Floats = NDArray[np.float64]

_TOTALS = (
    "total subtotal sum summe gesamt insgesamt totale totaal totalt 合計 合计 总计 итого всего"
)
TOTAL_WORDS = frozenset({*_TOTALS.split(), "totals", "subtotals"})
_WHOLE_WORDS = TOTAL_WORDS | {"all", "overall", "ensemble"}
_WORLD_WORDS = {
    "world",
    "wld",
    "global",
    "national",
    "welt",
    "monde",
    "mundo",
    "mondo",
    "世界",
    "全国",
}
_AVERAGE_WORDS = frozenset({"average", "avg", "mean", "durchschnitt", "moyenne", "promedio"})
# How international tables name their groups of countries.
_GROUP = re.compile(
    r"\b(income|countries|members|world|dividend|situations|small states|euro area|european union"
    r"|ida|ibrd|oecd|asia|europe|oceania|americas|(north|south|latin) america|middle east"
    r"|sub-saharan)\b|^africa\b",
    re.IGNORECASE,
)
_WORD = re.compile(r"[^\W_]+")
# A total is rounded apart from its parts. One that is not called so must agree more closely.
_NAMED_ERROR, _UNNAMED_ERROR = 0.01, 0.002
# By how much the units may pass their whole before some are taken to count twice.
_EXCESS = 0.05
_LEAST_PARTS, _LEAST_TIMES, _MOST_UNITS_FOR_AN_AVERAGE = 3, 6, 100
_UNITS_PER_LEVEL, _MOST_LEVELS = 100, 4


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
    seen = ~np.isnan(observed)  # nansum would copy the outcomes
    sizes = np.sum(observed, axis=1, where=observed > 0) - np.sum(
        observed, axis=1, where=observed < 0
    )
    largest = sizes.argmax()
    whole = _is_whole(observed, sizes, str(axes.units[largest]))
    found = np.union1d(sums_among(observed, whole), [largest] * whole).astype(np.intp)
    if not len(found):
        return _suspect_average(observed, axes)
    whole_size = np.nansum(observed[largest])
    shares = np.sum(observed, axis=1, where=seen & seen[largest]) / (whole_size or np.inf)
    if largest in found and np.delete(shares, found).sum() > 1 + _EXCESS:
        groups = np.flatnonzero([bool(_GROUP.search(str(unit))) for unit in axes.units.tolist()])
        if np.delete(shares, np.union1d(found, groups)).sum() > 1 - 2 * _EXCESS:
            found = np.union1d(found, groups)
    found = found[np.argsort(-sizes[found], kind="stable")]
    named = f"{axes.unit(found[0])} seems to be a total: the sum"
    if len(found) > 1:
        named = f"The units {listed(axes.units[found], 12)} seem to be totals: sums"
    fault = f"{named} of other units, which would count twice."
    left = ""
    if whole and (excess := np.delete(shares, found).sum()) > 1 + _EXCESS:
        left = (
            f"The other units still add up to {excess:.1f} times {listed([axes.units[largest]])}, "
            "so more of them may be totals. Take any such out of the table yourself."
        )
    return Suspicion("totals", f"{fault} {left}".strip(), found, left)


def _is_whole(observed: Floats, sizes: Floats, label: str) -> bool:
    """Whether the largest unit, which has this label, is the total of all."""
    largest, words = sizes.argmax(), _WORD.findall(label.lower())
    # One that is called a total may also count units that the file leaves out, or has twice.
    called = (_WHOLE_WORDS | _WORLD_WORDS).intersection(words) and _AVERAGE_WORDS.isdisjoint(words)
    if called and sizes[largest] > 0.48 * sizes.sum():
        return True
    if len(words) == 1 and called and sizes[largest] > 1.05 * np.partition(sizes, -2)[-2]:
        return True
    # Among many units, each level of groups adds up to the whole once more.
    levels = np.arange(1, 2 + min(len(observed) // _UNITS_PER_LEVEL, _MOST_LEVELS))
    if sizes[largest] < min(0.2, 1 / (levels[-1] + 2)) * sizes.sum():
        return False
    rests = (filled.sum(axis=0) - filled[largest] for filled in without_gaps(observed))
    return any(
        len(np.unique(rest[~np.isnan(observed[largest])])) >= _LEAST_TIMES
        and _agree(np.outer(levels, observed[largest]), rest, _UNNAMED_ERROR).any()
        for rest in rests
    )


def repeated_totals(units: pd.Index, owners: Positions, slots: Positions) -> Positions:
    """Totals with several rows at a time, as a Subtotal under each region has, if no others do."""
    if not len(named := _called(units)[0]):
        return named
    repeats = pd.Index(owners * (slots.max() + 1) + slots).duplicated()
    found = np.unique(owners[repeats])
    return found if np.isin(found, named).all() else named[:0]


def _suspect_average(observed: Floats, axes: Axes) -> Suspicion | None:
    """The mean of the others is the mean of all, and keeps to it as no ordinary unit does."""
    if not _LEAST_PARTS < len(observed) <= _MOST_UNITS_FOR_AN_AVERAGE:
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
