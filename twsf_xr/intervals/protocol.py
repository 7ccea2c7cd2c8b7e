"""What the engine applies to each batch of targets, and the last step that all kinds share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from twsf_xr.intervals.bands import error_and_reach, quantile
from twsf_xr.intervals.features import OK, Features, mark
from twsf_xr.intervals.wanted import Estimand, Uncertainty
from twsf_xr.models.checks import flag_names
from twsf_xr.numerics.arrays import Bools, Floats, Ints, Span, Texts

SIDE_NAMES = ("under_state", "under_reference")
ALL_SPENT = "no recent outcomes outside its spells and their washout; lower `washout`"


@dataclass(frozen=True)
class TargetBatch:
    """Some targets, as a forecaster sees them."""

    read: Callable[[Span], Floats]
    """Their untreated outcomes over a span, as (target, time)."""
    delays: Ints | None = None
    """How many leads pass before each adopts. Negative for one that has adopted already."""
    design: Floats | None = None
    """(target, time, regressor): what is known in advance. One row may serve all."""
    other_controls: Any = None
    """For the paper's forecast under control: which targets are controls, and the rest of those."""
    grouped: bool = False
    """Whether their features will be added up."""
    whole: bool = False
    """Whether to read all of their past, since their untreated outcomes may have ended long ago."""
    units: Ints | None = None
    """Their positions in the panel."""
    treated: Callable[[Span], Bools] | None = None
    """For targets that have the policy: which of the outcomes that ``read`` gives are under it."""
    spent: Callable[[Span], Bools] | None = None
    """Which outcomes ``read`` leaves out, since they lie in a past spell or its washout."""

    def without(self, spent: Callable[[Span], Bools]) -> "TargetBatch":
        read = self.read
        return replace(
            self, read=lambda span: np.where(spent(span), np.nan, read(span)), spent=spent
        )

    def missing(self, filled: Any, span: Span, leading: bool = True) -> Any:
        """How many of the gaps that were ``filled`` in a span are the data's, and not a spell's.

        ``leading`` says whether those before a target's first outcome were counted.
        """
        if self.spent is None:
            return filled
        blank, spent = np.isnan(self.read(span)), self.spent(span)
        begun = np.logical_or.accumulate(~blank, axis=1)
        ours = (spent & (begun | leading)).sum(axis=1)
        return np.maximum(filled - ours, 0)

    def mark_unseen(self, status: Texts, unseen: Any, span: Span) -> None:
        if self.spent is not None:
            mark(status, unseen & self.spent(span).any(axis=1), ALL_SPENT)
        mark(status, unseen, "no recent outcomes")


def design_of(shared: Floats, own: Floats | None) -> Floats:
    """(unit, time, regressor), with one unit if no covariate differs between them."""
    if own is None:
        return shared[None]
    own = np.where(np.isinf(own), np.nan, own)
    return np.concatenate([np.broadcast_to(shared, (len(own), *shared.shape)), own], axis=2)


class Forecaster(Protocol):
    @property
    def width(self) -> int:
        """About the most cells that one target needs at once."""

    def measure(self, batch: TargetBatch) -> list[Features]:
        """Describe each target, in a form that adds up over a group."""

    def finish(self, features: list[Features]) -> dict[str, Any]:
        """The result's variables, for these targets or groups."""


def with_intervals(
    estimates: list[Floats],
    variances: list[Floats],
    dofs: list[float],
    wanted: Uncertainty,
    estimand: Estimand,
    limits: Floats | None,
) -> dict[str, Floats]:
    """Of one state; or of two, with the variance and dof of their difference last."""

    def interval(
        estimate: Floats, variance: Floats, dof: float, bounded: bool
    ) -> dict[str, Floats]:
        error, reach = error_and_reach(variance, dof, wanted)
        lower, upper = estimate - reach, estimate + reach
        if bounded and limits is not None:
            low, high = estimand.limits(limits)
            estimate, lower, upper = (
                np.minimum(np.maximum(x, low), high) for x in (estimate, lower, upper)
            )
        return {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper}

    sides = [
        interval(*each, bounded=True) for each in zip(estimates, variances, dofs, strict=False)
    ]
    found = sides[0]
    if len(sides) == 2:
        found = interval(
            sides[0]["estimate"] - sides[1]["estimate"], variances[2], dofs[2], bounded=False
        )
        for name, side in zip(SIDE_NAMES, sides, strict=True):
            found[name] = side.pop("estimate")
            found |= {f"{name}_{key}": values for key, values in side.items()}
        found |= _relative(found, quantile((1 + wanted.level) / 2, dofs[2]))
    return found | ({"covariance": variances[-1]} if wanted.covariance else {})


def with_status(found: dict[str, Floats], features: list[Features]) -> dict[str, Any]:
    """Blank the targets that have a fault, and say which."""
    status, flags, filled = features[0].status, features[0].flags, features[0].filled
    for other in features[1:]:
        status = np.where(status == OK, other.status, status)
        flags, filled = flags | other.flags, filled + other.filled
    if (failed := status != OK).any():
        flags = flags * ~failed
        found = {name: np.where(failed, np.nan, values.T).T for name, values in found.items()}
    return found | {"status": status, "flags": flag_names(flags), "filled": filled}


def _relative(found: dict[str, Floats], reach: Floats) -> dict[str, Floats]:
    """The effect over the reference, where that is surely positive, by the delta method."""
    base = np.where(found["under_reference_lower"] > 0, found["under_reference"], np.nan)
    relative = found["estimate"] / base
    both, one, two = (
        found[f"{name}std_error"] ** 2 for name in ("", *(f"{n}_" for n in SIDE_NAMES))
    )
    variance = both - relative * (one - two - both) + relative**2 * two
    reach = np.sqrt(variance.clip(min=0)) / base * reach
    return {
        "relative": relative,
        "relative_lower": relative - reach,
        "relative_upper": relative + reach,
    }
