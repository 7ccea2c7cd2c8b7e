"""Weighing the models by how each would have forecast the donors. This sets ``twsf_weight``.

There are two choices, made in turn. Does a lift go by the calendar or by time since adoption? And
does TWSF on the outcomes, which stands alone, do better than the untreated forecast with that lift?
"""

from typing import NamedTuple

import numpy as np

from twsf_xr.models.effects import Effects
from twsf_xr.models.interface import Evidence
from twsf_xr.models.lifts import lift_terms, shared_lift
from twsf_xr.models.past_errors import typical_error
from twsf_xr.models.twsf.on_effects import CalendarLift
from twsf_xr.models.twsf.on_outcomes import OnOutcomes
from twsf_xr.models.weighing import normalise, weigh
from twsf_xr.numerics.arrays import Floats, average, from_starts, ratio

# A model's weight falls as its error to the power of this times the root of the donors.
_EVIDENCE, _MOST_DONORS = 2.5, 64
_LEAST_SHARE, _LEAST_OTHERS = 0.05, 2
# The chance that the other model is the right one is judged this much less sharply.
_TEMPERING = 4
# Where launches can be seen, an unanchored twin must do this much better to be believed.
_MARGIN = 1.25
# The odds on the paper's assumption where launches cannot test it, but held-out donors can.
_ODDS_AT_ONCE = 3.0


class LiftChoice(NamedTuple):
    share: float
    """The calendar's."""
    chance: float
    """That the calendar is right. Where the two disagree, the wrong one may have won by luck."""
    losses: Floats
    """By the calendar, and by age."""
    misses: Floats
    """Of the weighted lift, on the donors."""


def is_staggered(evidence: Evidence) -> bool:
    """Whether launches lie far enough apart to tell time since adoption from the calendar."""
    return bool(np.ptp(evidence.adopted) >= min(evidence.leads, 3))


def choose_lift(effects: Effects, calendar: CalendarLift, share: float | None) -> LiftChoice:
    """The calendar's ``share`` is weighed, unless it is given."""
    by_age = _from_earlier_donors(effects)
    by_date = np.where(np.isnan(by_age), np.nan, calendar.misses)
    # The calendar's lift was seen in hindsight there, and for a target it must be forecast too.
    by_rule = average(np.abs(calendar.errors.paths).ravel()) * effects.bases
    losses = np.array(
        [np.hypot(effects.loss(by_date), effects.loss(by_rule)), effects.loss(by_age)]
    )
    chance = share
    if share is None or chance is None:
        sharpness, odds = _terms(effects.evidence)
        odds *= np.clip(_calendar_over_age(effects), 0.1, 10) ** (-2 * sharpness)
        share = _first_share(losses, sharpness, odds)
        chance = weigh(losses, sharpness / _TEMPERING, np.array([odds ** (1 / _TEMPERING), 1]))[0]
    misses = effects.misses + share * np.nan_to_num(by_date - effects.misses)
    return LiftChoice(share, float(chance), losses, misses)


def weigh_outcomes(outcomes: OnOutcomes, lifted: float) -> tuple[float, float]:
    """Its weight and its loss, beside a lift whose loss at the launches is ``lifted``.

    It must do as well on the donors now, and on the later ones at their launch.
    """
    evidence, loss = outcomes.evidence, outcomes.loss
    if outcomes.fit.best.lags < evidence.untreated.filters.year:
        loss = np.hypot(loss, evidence.untreated.yearly_swing())  # It cannot see that coming.
    worse = float(ratio(loss, np.fmax(evidence.untreated.loss, lifted), np.nan))
    gaps, later = outcomes.at_launches()
    if len(later):
        at_launch = typical_error(gaps, outcomes.sizes[later])
        worse = float(np.fmax(worse, ratio(at_launch, lifted, np.nan)))
    margin = _MARGIN if is_staggered(evidence) else 1
    return _first_share(np.array([worse * margin, 1.0]), *_terms(evidence)), worse * lifted


def _terms(evidence: Evidence) -> tuple[float, float]:
    """How sharply errors count, and the odds on the paper's assumption before they do."""
    donors, odds = len(evidence.adopted), 1.0
    if not is_staggered(evidence):
        odds = _ODDS_AT_ONCE if donors > _LEAST_OTHERS else 1 / _ODDS_AT_ONCE
    return _EVIDENCE * np.sqrt(min(donors, _MOST_DONORS)), odds


def _first_share(losses: Floats, sharpness: float, odds: float) -> float:
    return float(normalise(weigh(losses, sharpness, np.array([odds, 1.0])), least=_LEAST_SHARE)[0])


def _from_earlier_donors(effects: Effects) -> Floats:
    """Each donor's effect less the lift of those that adopted no later; NaN if they are few."""
    adopted, parts = effects.evidence.adopted, (effects.gaps, effects.bases, effects.weights)
    earlier = (adopted <= adopted[:, None]) & (effects.weights > 0)
    np.fill_diagonal(earlier, False)
    top, bottom = lift_terms(*parts)
    lifts = ratio(earlier @ top, earlier @ bottom)
    unshrunk, count = shared_lift(*parts)[0], earlier.sum(axis=1, keepdims=True)
    misses = (
        effects.gaps - ratio(effects.lift @ unshrunk, unshrunk @ unshrunk) * lifts * effects.bases
    )
    return np.where(count >= min(_LEAST_OTHERS, count.max()), misses, np.nan)


def _calendar_over_age(effects: Effects) -> float:
    """The error in foretelling how a donor's lift changes from the others': by date, over by age.

    It goes over all their treated time, which can tell the two apart where the launches cannot.
    """
    lifts, span = ratio(*effects.by_date(), np.nan), effects.evidence.leads
    changes, weights = (
        lifts[:, span:] - lifts[:, :-span],
        effects.weights * average(effects.bases) ** 2,
    )

    def aged(values: Floats) -> Floats:
        return from_starts(values, effects.evidence.adopted, changes.shape[1])

    def misses(values: Floats) -> Floats:
        others = shared_lift(values, np.ones_like(values), weights)[1]
        return np.where(np.isfinite(values).sum(axis=0) > _LEAST_OTHERS, values - others, np.nan)

    both = np.abs([aged(misses(changes)), misses(aged(changes))])
    by_date, by_age = np.where(np.isfinite(both).all(axis=0), both, 0).sum(axis=2) @ weights
    return float(ratio(by_date, by_age, 1.0)) or 1.0
