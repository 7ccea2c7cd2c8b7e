"""One point of a sweep: the call to make, and the table that its replications fill."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from twsf_xr.errors import TwsfError, listed
from twsf_xr.intervals.features import OK
from twsf_xr.numerics.arrays import Floats, Texts
from twsf_xr.prepare.declarations import Arguments, EffectArguments
from twsf_xr.prepare.settings import Settings, count_of, settings_of

FIELDS = ("estimate", "std_error", "lower", "upper", "truth")
_DEFAULT_HORIZON = 10
_SETTINGS = {field.name for field in fields(EffectArguments)} - {"panel"}
_BY_LEAD = ("path", "cumulative", "mean")
_SUMMARIES = ("average", "total", "terminal")


@dataclass(frozen=True)
class Point:
    position: int
    """In the flattened grid."""
    design: dict[str, Any]
    horizon: int
    options: dict[str, Any]
    """For ``effect`` if they hold a reference, and else for ``forecast``."""
    settings: Settings


@dataclass
class Scores:
    """What some points gave on some replications of one latent panel."""

    values: Floats
    """(point, replication, target, estimand, field), padded with NaN."""
    status: Texts
    """(point, replication)."""

    @classmethod
    def blank(cls, points: int, replications: int, width: int) -> "Scores":
        values = np.full((points, replications, 1, width, len(FIELDS)), np.nan)
        return cls(values, np.full((points, replications), OK, object))

    def make_room(self, targets: int) -> None:
        """How many targets a process has is known only once it has run."""
        if (more := targets - self.values.shape[2]) > 0:
            padding = [(0, 0), (0, 0), (0, more), (0, 0), (0, 0)]
            self.values = np.pad(self.values, padding, constant_values=np.nan)


def build_point(position: int, design: dict[str, Any], settings: dict[str, Any]) -> Point:
    """Check the settings here, so that a mistake is an error before any work starts."""
    if unknown := [name for name in settings if name not in _SETTINGS]:
        raise TwsfError(
            f"`settings` has {listed(unknown)}, which neither forecast nor effect takes. "
            "Arguments of the process, such as `n`, go in `design`."
        )
    options = dict(settings)
    horizon = count_of("horizon", options.pop("horizon", _DEFAULT_HORIZON))
    estimand = options.get("estimand", "path" if "simultaneous" in options else "average")
    options["estimand"] = _weights(estimand, horizon) if isinstance(estimand, str) else estimand
    own = {name: options.pop(name) for name in ("reference", "pool_residuals") if name in options}
    if own.get("reference") is None:
        if own.get("pool_residuals"):
            raise TwsfError("`pool_residuals` concerns effects. Set `reference`, or leave it out.")
        own = {}
    arguments: Any = EffectArguments if own else Arguments
    checked = settings_of(arguments(None, horizon, **options, **own))
    return Point(position, design, horizon, options | own, checked)


def _weights(estimand: str, horizon: int) -> Floats | str:
    if estimand in _BY_LEAD:
        return estimand
    if estimand not in _SUMMARIES:
        raise TwsfError(
            f"`estimand` must be one of {listed(_SUMMARIES + _BY_LEAD, 6)}, or a weight for each "
            f"lead; it is {estimand!r}."
        )
    if estimand == "terminal":
        return np.eye(1, horizon, horizon - 1)[0]
    return np.full(horizon, 1 / horizon if estimand == "average" else 1.0)
