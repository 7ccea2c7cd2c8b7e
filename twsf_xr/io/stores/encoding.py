"""Labels and attributes in forms that zarr holds and xarray reads, and exactly back again."""

from collections.abc import Hashable, Mapping
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.panel.labels import as_variable
from twsf_xr.panel.zones import zone_name

Json = dict[str, Any]

_TAG = "twsf_type"
_CF_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def encode_labels(name: Hashable, values: NDArray[Any]) -> tuple[NDArray[Any], Json, Json]:
    """The values to store, the attributes for xarray, and notes for ``decode_labels``."""
    kind, notes = values.dtype.kind, {"dtype": values.dtype.str}
    if kind in "biufc":
        return values, {}, notes
    if kind in "Mm":
        units = _CF_UNITS[np.datetime_data(values.dtype)[0]]
        dates = {"units": f"{units} since 1970-01-01", "calendar": "proleptic_gregorian"}
        spans = {"units": units, "dtype": values.dtype.name}
        return values.view(np.int64), dates if kind == "M" else spans, notes
    if kind == "T":
        values, notes = values.astype(object), {"dtype": "O"}
    missing = pd.isna(values)
    if pd.api.types.infer_dtype(values[~missing]) not in ("string", "empty"):
        held = dict.fromkeys(type(value).__name__ for value in values[~missing])
        raise TwsfError(
            f"The coordinate {name!r} holds {' and '.join(held)} values, and a store takes text, "
            "numbers or dates, one kind to a coordinate. Convert it with astype, or drop it."
        )
    if missing.any():
        marker, taken = "", set(values[~missing])
        while marker in taken:
            marker += "?"
        values, notes = np.where(missing, marker, values), notes | {"missing": marker}
    return values.astype(object, copy=False), {}, notes


def decode_labels(stored: NDArray[Any], notes: Json) -> NDArray[Any]:
    """Undo ``encode_labels``."""
    dtype = np.dtype(notes["dtype"])
    if dtype.kind != "O":
        return stored.astype(dtype, copy=False)
    # Most of `arm` is one word, which is then one object and not a million.
    values = np.empty(stored.shape, object)
    values.fill(stored.item(-1))
    others = stored != stored.item(-1)
    values[others] = stored[others]
    if "missing" in notes:
        values[stored == notes["missing"]] = np.nan
    return values


def plain_coordinate(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """The coordinate in memory as a NumPy array: no categories, periods or zones in its type."""
    if not isinstance(name, str):
        raise TwsfError(f"A store needs coordinates named by text, not {name!r}. Rename it.")
    attrs = dict(variable.attrs)
    if isinstance(variable.dtype, np.dtype) and variable.dtype.kind != "O":
        return xr.Variable(variable.dims, variable.to_numpy(), attrs)
    held = variable.to_numpy().ravel() if isinstance(variable.dtype, np.dtype) else variable.data
    labels = pd.Index(held, dtype=variable.dtype, tupleize_cols=False, copy=False)
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(np.asarray(labels))
    if pd.api.types.infer_dtype(labels) == "date":
        labels = pd.DatetimeIndex(labels)
    elif pd.api.types.infer_dtype(labels) != "string":
        labels = labels.infer_objects()
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex) and labels.tz is not None:
        labels, attrs["timezone"] = labels.tz_convert(None), zone_name(labels.tz)
    return as_variable(variable.dims, labels.to_numpy().reshape(variable.shape), attrs)


def encode_attrs(attrs: Mapping[Any, Any]) -> Json:
    """Attributes as strict JSON. What JSON lacks is tagged with its type."""
    encoded = {}
    for key, value in attrs.items():
        try:
            if not isinstance(key, str):
                raise TypeError("a name that is not text")
            encoded[key] = _encode(value)
        except TypeError as error:
            raise TwsfError(
                f"The attribute {listed([key])} cannot be stored: it has {error}. Convert it to "
                "text, numbers, dates, or lists and dicts of these, or delete it."
            ) from None
    return encoded


def decode_attrs(encoded: Json) -> dict[Hashable, Any]:
    """Undo ``encode_attrs``."""
    return {key: _decode(value) for key, value in encoded.items()}


def _encode(value: Any) -> Any:
    def tagged(kind: str, content: Any, **more: Any) -> Json:
        return {_TAG: kind, "value": content, **more}

    match value:
        case np.ndarray() | np.datetime64() | np.timedelta64():
            exact = value.astype(np.int64) if value.dtype.kind in "Mm" else value
            return tagged("array", _encode(exact.tolist()), dtype=value.dtype.str)
        case np.generic() if not isinstance(value.item(), np.generic):
            return _encode(value.item())
        case float() if not np.isfinite(value):
            return tagged("float", str(value))
        case None | bool() | int() | float() | str():
            return value
        case list():
            return [_encode(item) for item in value]
        case tuple():
            return tagged("tuple", _encode(list(value)))
        case dict() if _TAG not in value and all(isinstance(key, str) for key in value):
            return {key: _encode(item) for key, item in value.items()}
        case dict():
            return tagged("dict", [_encode(list(pair)) for pair in value.items()])
        case datetime():
            zone = zone_name(value.tzinfo) if value.tzinfo else None
            return tagged("timestamp", value.isoformat(), zone=zone)
        case date():
            return tagged("date", value.isoformat())
        case timedelta():
            return tagged("timedelta", pd.Timedelta(value).isoformat())
    raise TypeError(f"a value of type {type(value).__name__}")


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if _TAG not in value:
        return decode_attrs(value)
    content = _decode(value["value"])
    if value[_TAG] == "array":
        return np.array(content, value["dtype"])[()]
    if value.get("zone"):
        return pd.Timestamp(content).tz_convert(value["zone"])
    readers: dict[str, Any] = {
        "float": float,
        "tuple": tuple,
        "dict": dict,
        "timestamp": pd.Timestamp,
        "date": date.fromisoformat,
        "timedelta": pd.Timedelta,
    }
    return readers[value[_TAG]](content)
