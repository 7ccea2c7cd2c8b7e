"""From a sweep's ``design`` and ``settings`` to its labelled grid of points."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from twsf_xr.errors import TwsfError, listed

DRAW_ARGUMENTS = ("horizon", "seed", "latent", "replication")
"""What a sweep itself passes to the process."""
_COUNTS = ("horizon", "lags", "unit_rank", "time_rank", "control_lags", "control_rank")


@dataclass(frozen=True)
class SweepGrid:
    """Points run in C order over ``axes``, so those of one design are neighbours."""

    axes: dict[str, pd.Index]
    designs: list[dict[str, Any]]
    settings: list[list[dict[str, Any]]]
    """For each design, with whatever follows the design filled in."""
    fixed: dict[str, Any]
    """The arguments that have no dimension, as given."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))


def build_grid(design: object, settings: object, process: Callable[..., Any]) -> SweepGrid:
    design, settings = _mapping("design", design), _mapping("settings", settings)
    defaults = _process_defaults(process, design)
    design_axes, designs = _expand(design)
    setting_axes, combinations = _expand(settings)
    if both := [name for name in design_axes if name in setting_axes]:
        raise TwsfError(
            f"{listed(both)} is a list in both `design` and `settings`, and two dimensions cannot "
            "share a name. Give one of them a single value."
        )
    axes = design_axes | setting_axes
    resolved = [
        [{n: _follow(n, v, defaults | point) for n, v in each.items()} for each in combinations]
        for point in designs
    ]
    fixed = {name: value for name, value in (design | settings).items() if name not in axes}
    return SweepGrid(axes, designs, resolved, fixed)


def text_of(value: object) -> str:
    """A short label for any value."""
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    if isinstance(value, Mapping):
        return ", ".join(map(str, value))
    if isinstance(value, np.ndarray):
        return str(value.tolist()) if value.ndim == 1 else "array"
    return str(value)


def _mapping(name: str, given: object) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise TwsfError(
            f"`{name}` must map the names of arguments to a value or a list; it is {given!r}."
        )
    return dict(given)


def _process_defaults(process: Callable[..., Any], design: dict[str, Any]) -> dict[str, Any]:
    if not callable(process):
        raise TwsfError(f"`process` must be a function like `simulate`; it is {process!r}.")
    if taken := [name for name in DRAW_ARGUMENTS if name in design]:
        raise TwsfError(
            f"The sweep itself passes {listed(taken)} to the process. Put `horizon` in "
            "`settings`, and use the sweep's own `seed`, `n_latent` and `n_noise`."
        )
    signature = inspect.signature(process)
    try:
        bound = signature.bind(**design, **dict.fromkeys(DRAW_ARGUMENTS))
    except TypeError as error:
        raise TwsfError(
            f"{text_of(process)} cannot be called with `design` and {listed(DRAW_ARGUMENTS)}: "
            f"{error}. Its arguments are {listed(signature.parameters, 20)}."
        ) from None
    bound.apply_defaults()
    return {name: value for name, value in bound.arguments.items() if name not in DRAW_ARGUMENTS}


def _expand(arguments: dict[str, Any]) -> tuple[dict[str, pd.Index], list[dict[str, Any]]]:
    axes, choices = {}, []
    for name, given in arguments.items():
        values = [given]
        if _is_dimension(name, given):
            values = given.tolist() if hasattr(given, "tolist") else list(given)
            axes[name] = _labels(
                name, list(given.index if isinstance(given, pd.Series) else values)
            )
        choices.append(values)
    return axes, [dict(zip(arguments, point, strict=True)) for point in product(*choices)]


def _is_dimension(name: str, given: Any) -> bool:
    flat = isinstance(given, np.ndarray) and given.ndim == 1
    if not (flat or isinstance(given, list | range | pd.Index | pd.Series)):
        return False
    if not len(given):
        raise TwsfError(f"`{name}` is an empty list. Give it a value, or leave it out.")
    return not (name == "estimand" and all(isinstance(weight, Real) for weight in given))


def _labels(name: str, values: list[Any]) -> pd.Index:
    if all(isinstance(value, Real) for value in values):
        labels = pd.Index(values)
    else:
        texts = [text_of(value) for value in values]
        if len(set(texts)) < len(texts) and not all(isinstance(v, str | Real) for v in values):
            texts = [f"{position}: {text}" for position, text in enumerate(texts)]
        labels = pd.Index(texts, dtype=object)
    if labels.has_duplicates:
        raise TwsfError(f"`{name}` repeats {listed(labels[labels.duplicated()])}. Give each once.")
    return labels


def _follow(name: str, value: Any, design: dict[str, Any]) -> Any:
    if callable(value):
        try:
            return value(design)
        except (KeyError, TypeError) as error:
            raise TwsfError(
                f"The function for `{name}` failed with {error!r}. It is given one mapping, with "
                f"the keys {listed(design, 20)}, as in lambda design: design['n'] // 2."
            ) from error
    return design.get(value, value) if name in _COUNTS and isinstance(value, str) else value
