"""What a model is given, and what it gives back. Arrays have a row for each unit, and no labels."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.models.checks import Checks
from twsf_xr.models.past_errors import PastErrors
from twsf_xr.models.spread import Spread, spread_of
from twsf_xr.models.twin.pool import Pool
from twsf_xr.models.twsf.donor_windows import TwsfInputs
from twsf_xr.models.untreated.forecaster import Outlook, Untreated
from twsf_xr.numerics.arrays import Floats, Ints, Span, Texts, cut, from_starts, spread_out

# A model without errors of its own is fitted again at so many launches.
_REFITS = 8
# Launches must span this many periods to tell time since adoption from the calendar.
_STAGGERED = 3


@dataclass(frozen=True)
class Evidence:
    """All that a model may learn from. It ends at the origin, and NaN marks a gap."""

    donors: Floats
    """(donor, time): outcomes as they were seen, untreated and then treated."""
    adopted: Ints
    """Each donor's first treated time."""
    controls: Floats
    """(control, time): outcomes of units that are still untreated."""
    untreated: Untreated
    """The untreated forecast, fitted already."""
    rows: Ints
    """Where each donor lies among the units that ``untreated`` was fitted on."""
    pool: Pool
    """Those same units, for twins to be made of."""
    stops: Ints
    """Each donor's first time after its spell. It lies past the origin if the spell runs on."""
    twsf: TwsfInputs | None = None
    traits: Floats | None = None
    """(donor, trait)."""

    @property
    def periods(self) -> int:
        return self.donors.shape[1]

    @property
    def leads(self) -> int:
        """How many leads to forecast. It may be a few more than the user asked for."""
        return self.untreated.leads

    @property
    def staggered(self) -> bool:
        return bool(np.ptp(self.adopted) >= _STAGGERED)

    @property
    def before(self) -> Floats:
        """The donors' outcomes until each adopts."""
        return np.where(np.arange(self.periods) < self.adopted[:, None], self.donors, np.nan)

    def since_launch(self, values: Floats | None = None) -> Floats:
        """The donors' outcomes, or ``values`` like them, over their first treated times."""
        values = self.donors if values is None else values
        return from_starts(values, self.adopted, self.leads)

    def cohorts(self) -> Iterator[tuple[int, Ints]]:
        """Each launch time, and the donors that adopted then."""
        for launch in np.unique(self.adopted).tolist():
            yield launch, np.flatnonzero(self.adopted == launch)


@dataclass(frozen=True)
class Targets:
    """The units to forecast."""

    history: Floats
    """(target, time): their latest untreated outcomes, up to the origin."""
    untreated: Outlook
    """Their untreated forecast. ``untreated.mean`` is (target, lead)."""
    ages: Ints
    """Periods since adoption at each lead, from 0. It broadcasts to (target, lead)."""
    read: Callable[[Span], Floats]
    """Gives their outcomes over an earlier span that was planned for, as TWSF's unit window is."""
    durations: Ints | None = None
    """(target, 1): the age at which the policy ends, if it does."""
    traits: Floats | None = None


@dataclass
class Forecast:
    outcomes: Floats
    """(target, lead), under the policy."""
    scales: list[Floats | None]
    """For each of the model's ``spreads``, its scale. None, or absent at the end, is zero."""
    standalone: Floats | float = 1.0
    """The share of those errors that are of the outcome itself. The rest are of an effect that was
    added to the untreated forecast, so that forecast's errors come on top."""
    faults: Texts | None = None
    """Why a target cannot be forecast, or the empty string."""
    filled: Ints | int = 0
    checks: Checks = field(default_factory=dict)


class Model(ABC):
    """Fit in ``__init__``, once, and forecast any targets in ``predict``. The rest is optional."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence

    @abstractmethod
    def predict(self, targets: Targets) -> Floats:
        """The targets' outcomes under the policy, as (target, lead)."""

    def forecast(self, targets: Targets) -> Forecast:
        return Forecast(self.predict(targets), [targets.untreated.scale])

    @property
    def record(self) -> dict[str, Any]:
        """What was chosen, as variables of the result."""
        return {"twsf_weight": 0.0, "transform": ""}

    @property
    def explodes(self) -> bool:
        """Whether its forecasts run away over the horizon, which the user is then warned of."""
        return False

    @cached_property
    def spreads(self) -> list[Spread]:
        """The covariances of independent kinds of error."""
        return [spread_of(self.errors, self.evidence.leads)]

    @cached_property
    def errors(self) -> PastErrors:
        """By default, its misses on the donors' own launches.

        Each launch is forecast by a new fit, on the donors that adopted earlier. If there are none,
        it is on the other half of the donors, whose launch is then seen in hindsight.
        """
        evidence, trials = self.evidence, []
        later = list(evidence.cohorts())[1:]
        for i in spread_out(len(later), _REFITS):
            launch, held = later[i]
            trials.append(_Trial(launch, held, evidence.adopted < launch, launch))
        if not trials and len(evidence.adopted) > 1:
            odd, launch = np.arange(len(evidence.adopted)) % 2 == 1, int(evidence.adopted[0])
            trials = [_Trial(launch, np.flatnonzero(h), ~h, evidence.periods) for h in (odd, ~odd)]
        misses, scales = np.full((2, len(evidence.adopted), evidence.leads), np.nan)
        actual = evidence.since_launch()
        for launch, held, taught, end in trials:
            earlier = replace(
                evidence,
                donors=evidence.donors[taught, :end],
                adopted=evidence.adopted[taught],
                controls=evidence.controls[:, :end],
                rows=evidence.rows[taught],
                stops=evidence.stops[taught],
            )
            outlook = evidence.untreated.outlook_at(evidence.rows[held], launch)
            history = evidence.donors[held, :launch]
            targets = Targets(history, outlook, np.arange(evidence.leads), partial(cut, history))
            misses[held] = actual[held] - type(self)(earlier).predict(targets)
            scales[held] = outlook.scale
        return PastErrors.of(misses, scales, evidence.adopted)


class _Trial(NamedTuple):
    launch: int
    held: Ints
    taught: Any
    end: int
