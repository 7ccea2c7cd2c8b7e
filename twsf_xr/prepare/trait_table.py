"""What is known of each unit beforehand, as columns of numbers: its traits and its duration."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import narwhals
import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr._warn import warn
from twsf_xr.errors import TwsfError, listed
from twsf_xr.intervals.bands import quantile
from twsf_xr.numerics.arrays import Bools, Floats, Ints
from twsf_xr.panel.layout import NEVER, Layout
from twsf_xr.prepare.selection import is_many, unit_positions
from twsf_xr.prepare.settings import count_of

_MOST_COLUMNS = 64
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")
# So many texts that look like numbers may be codes or doses, and do no harm as categories.
_FEW_CATEGORIES = 8
_NUMBER_LIKE = r"\W*\d[\d.,'\s]*(?:[eE][-+]?\d+)?\W*"
# A few adopters decide a slope alone if they lie this many times the others' range beyond it.
# It takes so many others to show that range.
_FAR, _ENOUGH_OTHERS = 5, 5


@dataclass(frozen=True)
class Traits:
    values: Floats
    """(unit, column), with NaN where a trait is missing."""
    labels: list[str]
    bases: list[str]
    """For a category, the one that it is compared with. For a number, the empty string."""

    def effects(self, record: dict[str, Any], level: float) -> dict[str, Any]:
        """From a lift's record. For a number, that of one of the donors' standard deviations."""
        steps = np.where(np.array(self.bases) == "", record["trait_spreads"], 1.0)
        reach = quantile((1 + level) / 2, record["trait_dof"])
        effects, reach = steps * record["trait_slopes"], reach * steps * record["trait_errors"]
        ends = {"trait_effect_lower": effects - reach, "trait_effect_upper": effects + reach}
        return {"trait_effect": effects, "trait_step": steps} | ends


def traits_of(layout: Layout, given: Any, origin: int) -> Traits | None:
    if given is None:
        return None
    table, adopters = _by_unit(layout, _table(given)), layout.adopted <= origin
    columns: list[tuple[str, str, Floats]] = []
    for name, values in table.items():
        if values.isna()[adopters].all() and adopters.any():
            raise TwsfError(
                f"No adopter has the trait {name!r}. Give it for them, or leave it out."
            )
        columns += _columns(str(name), values, adopters)
    if (lacking := adopters & table.isna().any(axis=1).to_numpy()).any():
        warn(
            f"The adopters {listed(layout.units[lacking])} lack a trait, so they count as having "
            "the usual one. Fill it in if you can."
        )
    if not 0 < len(columns) <= _MOST_COLUMNS:
        raise TwsfError(
            f"`traits` comes to {len(columns):,} numbers and categories that differ between units, "
            f"and it must be from 1 to {_MOST_COLUMNS}. Leave out names, and merge rare categories."
        )
    labels, bases, values = zip(*columns, strict=True)
    return Traits(np.column_stack(values), list(labels), list(bases))


def durations_of(layout: Layout, duration: Any) -> Ints | None:
    """One for all units, or one for each. For a unit that is not named, the policy does not end."""
    duration = (
        duration.to_series() if isinstance(duration, xr.DataArray) and duration.ndim else duration
    )
    if duration is None:
        return None
    if not isinstance(duration, Mapping | pd.Series):
        besides = ", or a mapping from target to number"
        return np.array([min(count_of("duration", duration, besides), NEVER)])
    durations = np.full(len(layout.units), NEVER)
    counts = [min(count_of("duration", count), NEVER) for _, count in duration.items()]
    durations[unit_positions(layout, duration.keys(), "duration")] = counts
    return durations


def _table(given: Any) -> pd.DataFrame:
    if isinstance(given, xr.DataArray) and set(given.dims) == {"unit", "trait"} <= {*given.coords}:
        return pd.DataFrame(given.transpose("unit", "trait").to_pandas())
    if isinstance(given, xr.DataArray | xr.Dataset):
        named = {given.name or "trait": given} if isinstance(given, xr.DataArray) else given
        if any(each.dims != ("unit",) for each in named.values()) or "unit" not in given.coords:
            raise TwsfError(
                "`traits` must lie along a labelled `unit` alone, or along `unit` and `trait`. "
                "Give what changes with time as `covariates`."
            )
        return pd.DataFrame({name: variable.to_series() for name, variable in named.items()})
    if isinstance(given, pd.Series):
        return given.to_frame("trait" if given.name is None else given.name)
    if isinstance(given, Mapping) and all(is_many(column) for column in given.values()):
        try:
            given = pd.DataFrame(given)
        except ValueError as error:
            raise TwsfError(f"`traits` makes no table: {error}. Give each unit one row.") from error
    elif not isinstance(given, pd.DataFrame) and narwhals.dependencies.is_into_dataframe(given):
        given = pd.DataFrame(narwhals.from_native(given).to_dict(as_series=False))
    if not isinstance(given, pd.DataFrame):
        raise TwsfError(
            "`traits` must be a Series or a data frame indexed by unit, or a DataArray or Dataset "
            f"over `unit`, not a {type(given).__name__}."
        )
    return given.set_index("unit") if "unit" in given.columns else given


def _by_unit(layout: Layout, table: pd.DataFrame) -> pd.DataFrame:
    if isinstance(table.index, pd.MultiIndex):
        raise TwsfError(
            f"`traits` is indexed by {table.index.nlevels} levels. Index it by unit alone, and "
            "make the others columns, as with reset_index."
        )
    if table.index.has_duplicates:
        twice = listed(table.index[table.index.duplicated()].unique())
        raise TwsfError(f"`traits` has more than one row for {twice}. Give each unit one.")
    if not table.index.isin(layout.units).any():
        raise TwsfError(
            f"`traits` is indexed by {listed(table.index)}, and the panel's units are "
            f"{listed(layout.units)}. Index it by unit, as with set_index."
        )
    return table.reindex(layout.units)


def _columns(name: str, values: pd.Series, adopters: Bools) -> list[tuple[str, str, Floats]]:
    values = values.infer_objects()
    kind = pd.api.types.infer_dtype(values)
    if kind in _NUMBERS or (pd.api.types.is_numeric_dtype(values) and kind != "boolean"):
        numbers = values.to_numpy(float, na_value=np.nan)
        if np.isinf(numbers).any():
            unit = listed(values.index[np.isinf(numbers)])
            raise TwsfError(
                f"The trait {name!r} is infinite for {unit}. Correct it, or set it to NaN."
            )
        _warn_of_far_values(name, pd.Series(numbers, values.index)[adopters].dropna())
        return [(name, "", numbers)]
    if values.dtype.kind in "mM":
        raise TwsfError(
            f"The trait {name!r} holds times. Give it as a number, such as an age in years."
        )
    codes, categories = pd.factorize(values.astype(object).map(str, na_action="ignore"), sort=True)
    counts = np.bincount(codes[adopters & (codes >= 0)], minlength=len(categories))
    base, many = int(counts.argmax()), len(categories) > _FEW_CATEGORIES
    if many and kind != "categorical" and categories.str.fullmatch(_NUMBER_LIKE).mean() > 0.5:
        raise TwsfError(
            f"The trait {name!r} seems to hold numbers as text: {listed(categories, 3)}. Convert "
            "it, as with pandas.to_numeric. If they are codes, use astype('category')."
        )
    if len(categories) > _MOST_COLUMNS:
        raise TwsfError(
            f"The trait {name!r} has {len(categories):,} categories: {listed(categories, 3)}. "
            "Give it as numbers, merge rare categories, or leave it out."
        )
    if many and (counts == 1).sum() > counts.sum() / 2:
        warn(
            f"Most adopters are alone in their category of the trait {name!r}, so it shows little. "
            "Merge rare categories, or leave it out."
        )
    return [
        (f"{name}: {category}", categories[base], np.where(codes < 0, np.nan, codes == code))
        for code, category in enumerate(categories)
        if code != base
    ]


def _warn_of_far_values(name: str, values: pd.Series) -> None:
    """Of the adopters' ``values``, up to a quarter may be a code for what is unknown."""
    apart = (values - values.median()).abs().sort_values(kind="stable")
    ordered = values[apart.index].to_numpy()
    low, high = np.minimum.accumulate(ordered)[:-1], np.maximum.accumulate(ordered)[:-1]
    beyond, others = np.maximum(ordered[1:] - high, low - ordered[1:]), np.arange(1, len(ordered))
    far = (high > low) & (beyond > _FAR * (high - low))
    if (cuts := others[far & (others >= max(_ENOUGH_OTHERS, 0.75 * len(ordered)))]).size:
        cut = cuts[0]
        warn(
            f"The trait {name!r} reaches {ordered[-1]:g} for {listed(apart.index[cut:])}, and from "
            f"{low[cut - 1]:g} to {high[cut - 1]:g} for the other adopters, so its effect rests on "
            "those few. Set it to NaN if it is a mistake or a code, or give the trait in logs."
        )
