"""An analysis's help, from the one place where each argument is described."""

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import Field, fields
from typing import Any, TypeVar

from twsf_xr.prepare.declarations import EVERYDAY, MODEL, STEP, TWSF

Function = TypeVar("Function", bound=Callable[..., Any])
_TOPICS = (EVERYDAY, MODEL, TWSF, STEP)


def in_order(arguments: Any) -> list[Field[Any]]:
    """The everyday ones first."""
    return sorted(fields(arguments), key=lambda f: _TOPICS.index(f.metadata.get("topic", EVERYDAY)))


def described(arguments: Any) -> Callable[[Function], Function]:
    """Add the parameters to a docstring. The command line makes its flags from the same class."""
    texts = {field.name: field.metadata["text"] for field in fields(arguments)}

    def describe(function: Function) -> Function:
        parameters = "".join(
            f"{name}\n{textwrap.indent(textwrap.fill(texts[name], 92), '    ')}\n"
            for name in inspect.signature(function).parameters
        )
        opening, returns, rest = inspect.cleandoc(function.__doc__ or "").partition("Returns\n")
        function.__doc__ = f"{opening}Parameters\n----------\n{parameters}\n{returns}{rest}"
        function.__dict__["arguments"] = arguments
        return function

    return describe
