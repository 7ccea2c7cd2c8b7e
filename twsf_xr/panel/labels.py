"""Number the labels in a column, and find units by label."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed, suggestion

JOINT = " / "
"""Between the parts of a label that came from several columns."""
# A mark between two digits, or a sign, may be all that tells two labels apart.
_SPELLING = re.compile(r"[\u0300-\u036f]|[\s.,;:'’`\"*_()-]+(?!\d)(?<!-$)|(?<!\d)[\s.,_]+")
_SINGLE_TEXT = xr.Variable((), np.empty((), object))


class Coded(NamedTuple):
    codes: NDArray[Any]
    """Each row's place among ``labels``, or -1 if it has none."""
    labels: pd.Index


def narrow(places: NDArray[Any]) -> NDArray[Any]:
    """In the fewest bytes that hold them, -1 and one more. There may be one for each row."""
    return places.astype(np.min_scalar_type(-2 - int(places.max(initial=0))))


def factorized(values: pd.Series, what: str) -> Coded:
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, labels = values.array.codes, values.array.categories
        used = np.zeros(len(labels) + 1, bool)
        used[codes] = True
        places = narrow(np.append(np.cumsum(used[:-1]) - 1, -1))
        return Coded(places[codes], labels[used[:-1]])
    try:
        codes, labels = pd.factorize(values)
    except (TypeError, NotImplementedError) as error:
        raise TwsfError(f"{what} holds lists or the like. Give one value in each place.") from error
    return Coded(narrow(codes), labels)


def categorical(labels: NDArray[Any], codes: NDArray[Any], index: Any, name: Any) -> pd.Series:
    """``labels[codes]`` in a byte or two for each row. Labels may repeat, or be None."""
    places, distinct = pd.factorize(labels)
    distinct = pd.Index(distinct, dtype=object, tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(narrow(places)[codes], distinct), index, name=name)


def coded(values: pd.Series, argument: str) -> Coded:
    """Of a column of units or of times, in which no label may be missing."""
    codes, labels = factorized(values, f"`{argument}`")
    missing = codes < 0
    if labels.dtype.kind in "OU":
        blank = [isinstance(label, str) and not label.strip() for label in labels.tolist()]
        missing |= np.array([*blank, True])[codes]
    if missing.any():
        raise TwsfError(
            f"Column {values.name!r} has no {argument} in {missing.sum():,} row(s), first in row "
            f"{listed(values.index[missing][:1])}. Fill in the label, or drop the row."
        )
    return Coded(codes, labels)


def plain_labels(labels: pd.Index) -> pd.Index:
    """The same labels in a type that sorts and that zarr stores: numbers, dates or objects."""
    values = np.asarray(labels)
    if values.dtype == object and pd.api.types.infer_dtype(values) in ("integer", "floating"):
        values = np.array(values.tolist())
    if values.dtype.kind == "f" and ((values == values.round()) & (abs(values) < 2**53)).all():
        values = values.astype(np.int64)
    if values.dtype.kind in "iufM":
        return pd.Index(values.astype(np.int64) if values.dtype.kind == "i" else values)
    if pd.api.types.infer_dtype(values) != "string":
        values = np.array([label_text(label) for label in values.tolist()], object)
    return pd.Index(values, dtype=object)


def label_text(label: object) -> str:
    """A label as text, in which 7, 7.0 and "7" are the same."""
    return str(label).removesuffix(".0") if isinstance(label, float | np.floating) else str(label)


def spelling_key(label: object) -> str:
    """What is left of a label without its letter case, accents, spacing and punctuation."""
    text = unicodedata.normalize("NFKD", label_text(label)).casefold()
    text = re.sub(r"</?[a-z]+>|&nbsp;|\x1b\[[\d;]*m", "", text)  # left by a web page or a terminal
    text = re.sub(r"(?<=\d)\.0$|^0+(?=\d)", "", re.sub("[‐-―]", "-", text))
    return _SPELLING.sub("", text.replace("&", "and"))


def _positions(keys: pd.Index, units: pd.Index) -> NDArray[np.intp]:
    """Of each key among the units, or -1. A key may be spelled otherwise, if only one unit fits."""
    if keys.dtype == object:
        parts = (JOINT.join(map(label_text, k)) if isinstance(k, tuple) else k for k in keys)
        keys = pd.Index(list(parts), dtype=object)
    owners = units.get_indexer(keys)
    for form in (label_text, spelling_key):
        if (lost := owners < 0).any():
            known = pd.Series(np.arange(len(units)), [form(unit) for unit in units.tolist()])
            known = known[~known.index.duplicated(keep=False)]
            owners[lost] = known.reindex([form(key) for key in keys[lost]], fill_value=-1)
    return owners


def by_unit(given: object, units: pd.Index, argument: str) -> tuple[NDArray[np.intp], pd.Series]:
    """The values of a mapping or Series, with the position of the unit that each belongs to."""
    if isinstance(given, xr.DataArray) and given.dims == ("unit",):
        given = given.to_series() if "unit" in given.xindexes else given.to_numpy()
    if isinstance(given, np.ndarray) and given.shape == units.shape:
        return np.arange(len(units)), pd.Series(given)
    if isinstance(given, Mapping):
        keys = pd.Index(list(given), tupleize_cols=False)
        given = pd.Series(list(given.values()), keys, dtype=object)
    if not isinstance(given, pd.Series):
        raise TwsfError(
            f"`{argument}` must be a column's name, or a mapping or Series from unit to value, "
            f"not a {type(given).__name__}."
        )
    if given.index.equals(units):
        return np.arange(len(units)), given
    owners = _positions(given.index, units)
    if len(unknown := given.index[owners < 0].unique()):
        raise TwsfError(
            f"`{argument}` names units that are not in the data: {listed(unknown)}."
            f" The units are {listed(units)}. Correct or remove those entries."
            + suggestion(given.index[owners.argmin()], units)
        )
    return owners, given


def as_variable(dims: Any, values: Any, attrs: Any = None, encoding: Any = None) -> xr.Variable:
    """A variable of ``values`` as they are, where xarray would have pandas convert text."""
    if not isinstance(values, np.ndarray) or values.dtype != object:
        return xr.Variable(dims, values, attrs, encoding)
    if values.ndim:
        variable = xr.Variable(dims, np.empty(values.shape, object), attrs, encoding)
    else:  # A result has many single texts, and a copy is much quicker than a new variable.
        variable = _SINGLE_TEXT.copy()
        variable.attrs, variable.encoding = attrs or {}, encoding or {}
    variable.data[...] = values
    return variable
