"""Making a public function from a class of arguments, with its signature and its help."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from dataclasses import Field, fields
from typing import Any, ParamSpec, TypeVar

import xarray as xr

from twsf_xr.prepare.arguments import EVERYDAY, MODEL, STEP, TWSF

Declared = ParamSpec("Declared")
Given = TypeVar("Given")
_TOPICS = (EVERYDAY, MODEL, TWSF, STEP)


def in_order(arguments: Any) -> list[Field[Any]]:
    """The everyday ones first."""
    return sorted(fields(arguments), key=lambda f: _TOPICS.index(f.metadata.get("topic", EVERYDAY)))


def analysis(
    arguments: Callable[Declared, Given],
) -> Callable[[Callable[[Given], xr.Dataset]], Callable[Declared, xr.Dataset]]:
    """The decorated function takes an instance of ``arguments``. Its callers give the fields."""
    declared = inspect.signature(arguments).parameters
    ordered = sorted((declared[field.name] for field in in_order(arguments)), key=lambda p: p.kind)
    signature = inspect.Signature(ordered, return_annotation=xr.Dataset)
    texts = {field.name: field.metadata["text"] for field in in_order(arguments)}

    def decorate(function: Callable[[Given], xr.Dataset]) -> Callable[Declared, xr.Dataset]:
        @functools.wraps(function)
        def public(*args: Declared.args, **kwargs: Declared.kwargs) -> xr.Dataset:
            try:
                given = arguments(*args, **kwargs)
            except TypeError as error:
                raise TypeError(f"{function.__name__}(){str(error).partition('()')[2]}") from None
            return function(given)

        described = "".join(
            f"{name}\n{textwrap.indent(textwrap.fill(texts[name], 92), '    ')}\n"
            for name in signature.parameters
        )
        opening, returns, rest = inspect.cleandoc(function.__doc__ or "").partition("Returns\n")
        public.__doc__ = f"{opening}Parameters\n----------\n{described}\n{returns}{rest}"
        public.__annotations__ = {p.name: p.annotation for p in ordered} | {"return": xr.Dataset}
        public.__dict__.update(__signature__=signature, arguments=arguments)
        del public.__wrapped__
        return public

    return decorate
