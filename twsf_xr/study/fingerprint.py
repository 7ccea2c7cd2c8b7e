"""Describing a sweep's arguments, so that the same ones give the same text in any process.

Stores hold these texts, so a change to any of them stops a stored sweep from resuming.
"""

import hashlib
import inspect
import pickle
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.errors import TwsfError


def fingerprint(value: object) -> str:
    return hashlib.sha256(repr(_described(value, ())).encode()).hexdigest()[:16]


def _described(value: Any, within: tuple[int, ...]) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bytes | int | float | range | slice):
        return value
    if id(value) in within:
        return "itself"
    return _parts(value, partial(_described, within=(*within, id(value))))


def _parts(value: Any, describe: Any) -> object:
    if isinstance(value, Mapping):
        return [(describe(key), describe(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return list(map(describe, value))
    if isinstance(value, set | frozenset):
        return sorted(repr(describe(item)) for item in value)
    if isinstance(value, np.ndarray | pd.Index):
        return describe(value.tolist())
    if isinstance(value, pd.Series | pd.DataFrame | xr.DataArray | xr.Dataset):
        return describe(value.to_dict())
    if isinstance(value, partial):
        return describe((value.func, value.args, value.keywords))
    if isinstance(value, MethodType):
        return describe((value.__func__, value.__self__))
    if isinstance(value, FunctionType):
        return describe(_function_parts(value))
    if isinstance(value, CodeType):
        return describe((value.co_code, value.co_consts, value.co_names))
    if isinstance(value, type | ModuleType):
        return value.__name__
    if inspect.isfunction(call := inspect.getattr_static(value, "__call__", None)):
        return describe((call, getattr(value, "__dict__", None)))
    try:
        return pickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise TwsfError(
            f"A {type(value).__name__} in the sweep's arguments or its process cannot be "
            f"recorded ({error}). Make it inside the process, or leave `store` out."
        ) from error


def _function_parts(function: FunctionType) -> tuple[object, ...]:
    """Its code, and the numbers, arrays and functions of its own module that it refers to."""
    if (function.__module__ or "").startswith("twsf_xr."):
        return (function.__qualname__,)  # The store records the package's version.
    kept = {name: v for name, v in referents(function).items() if is_covered(v, function)}
    return function.__code__, function.__defaults__, function.__kwdefaults__, kept


def referents(function: FunctionType) -> dict[str, Any]:
    """What its names stand for among its globals and in its closure, with None for nothing."""
    referred = {name: function.__globals__.get(name) for name in names_in(function.__code__)}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The cell is empty.
            referred[name] = cell.cell_contents
    return referred


def is_covered(referent: object, function: FunctionType) -> bool:
    """Whether the fingerprint of ``function`` takes this in."""
    data = str | int | float | tuple | dict | np.number | np.ndarray | partial
    tables = pd.Series | pd.DataFrame | xr.DataArray | xr.Dataset
    return isinstance(referent, data | tables | list) or (
        isinstance(referent, FunctionType) and referent.__module__ == function.__module__
    )


def names_in(code: CodeType) -> list[str]:
    inner = [name for c in code.co_consts if isinstance(c, CodeType) for name in names_in(c)]
    return [*code.co_names, *inner]
