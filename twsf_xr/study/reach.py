"""A digest of all that the user's code can reach: objects, classes and modules of their own too.

Installed code is known by its name alone. What cannot be pickled, such as a lock or a connection,
is known by its type.
"""

import copyreg
import dis
import hashlib
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.errors import TwsfError
from twsf_xr.study.fingerprint import is_covered, names_in, referents

# Python fills these in, and they differ with the place of a class or with its use.
_BOOKKEEPING = {"__dict__", "__doc__", "__firstlineno__", "__module__", "__slotnames__"}
_BOOKKEEPING |= {"__annotations__", "__annotations_cache__", "__annotate_func__", "__weakref__"}
_BOOKKEEPING |= {"__dataclass_fields__", "__dataclass_params__", "__static_attributes__"}


class Reach:
    def __init__(self) -> None:
        self.objects: set[str] = set()
        """The names of the globals and closures met that a fingerprint leaves out."""
        # Each value is kept beside its digest, so that no other can take its id.
        self._seen: dict[int, tuple[object, str]] = {}

    def digest(self, value: object) -> str:
        """The same in any process, for values that are built in the same way."""
        try:
            return self._digest(value)
        except RecursionError:
            raise TwsfError(
                "The sweep reads an object that is nested too deeply to be recorded. Make it "
                "inside the process, or leave `store` out."
            ) from None

    def _digest(self, value: Any) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or type(value) in (str, bool, int, float, complex):
            return repr(value)
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(value).hexdigest()[:16]
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"
            parts = [self._digest(part) for part in self._parts(value)]
            text = repr(sorted(parts) if isinstance(value, set | frozenset) else parts)
            self._seen[id(value)] = value, self._digest(text.encode())
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Any:
        if type(value) in (list, tuple) or isinstance(value, set | frozenset):
            return value
        if type(value) in (dict, MappingProxyType):
            return value.items()
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, type):
            return _class_parts(value)
        if (parts := _code_parts(value) or _array_parts(value)) is not None:
            return parts
        return _pickled_parts(value)

    def _function_parts(self, function: FunctionType) -> list[object]:
        code, installed = function.__code__, _is_installed(function.__globals__.get("__name__"))
        read = {*code.co_freevars, *(() if installed else _globals_read(code))}
        referred = {name: value for name, value in referents(function).items() if name in read}
        if installed:  # A library's decorator holds the user's function in its closure.
            return [function.__qualname__, referred]
        names = dict.fromkeys(names_in(code))
        for name, value in referred.items():
            if not (value is None or is_covered(value, function) or _is_library(value)):
                self.objects.add(name)
        attributes = [list(_attributes(value, names, ())) for value in referred.values()]
        own = code, function.__defaults__, function.__kwdefaults__, vars(function)
        return [*own, referred, attributes]


def _globals_read(code: CodeType) -> Iterator[str]:
    """Of its names, those that are no attribute's."""
    loads = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in loads)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals_read(inner)


def _attributes(
    module: object, names: Mapping[str, None], within: tuple[object, ...]
) -> Iterator[Any]:
    """What code with these ``names`` can read of a module of the user's."""
    if isinstance(module, ModuleType) and module not in within and not _is_library(module):
        for name in names:
            if name in vars(module) and not name.startswith("__"):
                yield name, vars(module)[name]
                yield from _attributes(vars(module)[name], names, (*within, module))


def _class_parts(cls: type) -> list[object]:
    if _is_library(cls):
        return [cls.__qualname__]
    body = {name: item for name, item in vars(cls).items() if name not in _BOOKKEEPING}
    return [cls.__name__, cls.__bases__, body]


def _code_parts(value: object) -> list[object] | None:
    match value:
        case CodeType():
            return [value.co_code, value.co_consts, value.co_names]
        case MethodType():
            return [value.__func__, value.__self__]
        case ModuleType():
            return [value.__name__]
        case property():
            return [value.fget]
        case cached_property():
            return [value.func]
        case staticmethod() | classmethod():
            return [value.__func__]
    # Such as a function under functools.cache.
    wrapped = inspect.getattr_static(value, "__wrapped__", None)
    return [wrapped] if isinstance(wrapped, FunctionType) and _is_library(type(value)) else None


def _array_parts(value: object) -> list[object] | None:
    """By their labels and values, since their pickles also hold caches and memory layouts."""
    match value:
        case np.ma.MaskedArray():
            return [value.data, np.ma.getmaskarray(value)]
        case np.ndarray():
            content = value.tolist() if value.dtype.hasobject else value.tobytes()
            return [str(value.dtype), value.shape, content]
        case pd.Index():
            return [list(value.names), str(value.dtype), value.to_numpy()]
        case pd.Series():
            return [value.name, value.index, value.to_numpy()]
        case pd.DataFrame():
            return [value.index, [(name, column.to_numpy()) for name, column in value.items()]]
        case xr.DataArray() | xr.Dataset():
            return [value.to_dict(data="array")]
    return None


def _pickled_parts(value: Any) -> list[object]:
    # Every SciPy distribution holds NumPy's global generator, whose state is no input.
    # The functions of np.random are its methods.
    if value is getattr(np.random.normal, "__self__", ...):
        return ["the global generator"]
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:  # Each type refuses in its own way.
        return [
            type(value),
            getattr(value, "__dict__", None) if not _is_library(type(value)) else None,
        ]
    parts = [reduced] if isinstance(reduced, str) else reduced
    return [type(value), *(list(part) if isinstance(part, Iterator) else part for part in parts)]


def _is_library(value: object) -> bool:
    """Whether it is an installed module, class or function."""
    if isinstance(value, ModuleType):
        return _is_installed(value.__name__)
    if isinstance(value, np.ufunc):
        return True
    return (isinstance(value, type) or inspect.isroutine(value)) and _is_installed(
        getattr(value, "__module__", None)
    )


@cache
def _is_installed(module: str | None) -> bool:
    top = (module or "").partition(".")[0]
    if top == "__main__":
        return False
    if top == "twsf_xr":  # The store records the package's version.
        return True
    if (file := getattr(sys.modules.get(top), "__file__", None)) is None:
        file = getattr(sys.modules.get(module or ""), "__file__", None)
    if file is None:
        return top in sys.stdlib_module_names
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(Path(file).is_relative_to(folder) for folder in folders)
