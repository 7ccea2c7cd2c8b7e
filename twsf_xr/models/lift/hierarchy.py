"""The whole lift: a shared curve by age or by date, a factor from traits, and a unit's own part."""

from typing import NamedTuple

import numpy as np

from twsf_xr.errors import InfeasibleError
from twsf_xr.models.interface import Evidence, Targets
from twsf_xr.models.lift.by_date import ByDate
from twsf_xr.models.lift.curves import Curve, along, mean_lift, shared_curve
from twsf_xr.models.lift.donor_effects import Aligned, DonorEffects
from twsf_xr.models.lift.trait_scale import TraitScale
from twsf_xr.models.lift.variation import Variation, fit_variation
from twsf_xr.models.past_errors import typical_error
from twsf_xr.models.spread import Spread
from twsf_xr.models.weighing import weigh_models
from twsf_xr.numerics.arrays import Floats, Ints, ratio

# Effects are taken to act as shocks do, unless the other way is likelier by this much in logs.
_PRIOR_ODDS = 2.0
# A donor's own part is followed in this many cosines across the leads.
_COSINES = 8
# The prior on the donors' spread is worth about this many donors.
_PRIOR_DOF = 2


class Form(NamedTuple):
    """The donors' effects, taken to multiply or to add."""

    multiplies: bool
    by_date: Aligned
    by_age: Aligned
    after: Aligned
    variation: Variation
    misses: Floats
    """Each donor's gaps at launch, less what the others' lift at that age makes of them."""

    @property
    def evidence(self) -> float:
        """The log likelihood of the gaps themselves, which can be compared between the forms."""
        logs = np.log(self.by_age.levels[self.variation.weights > 0])
        return self.variation.evidence - float(logs.sum() - logs.mean())


class Lift:
    def __init__(self, evidence: Evidence, date_share: float | None) -> None:
        """The share of the curve by date is weighed against that by age, unless it is given."""
        effects, self.leads = DonorEffects(evidence), evidence.leads
        self.horizon = evidence.untreated.settings.horizon
        self.traits = TraitScale.of(evidence.traits, len(evidence.adopted))
        self._sizes, errors = effects.sizes, effects.at_launch
        form = self._choose_form(effects)
        self.multiplies, weights, by_age = form.multiplies, form.variation.weights, form.by_age
        self.dof = 1 / float(weights @ weights) + _PRIOR_DOF
        self.by_age = shared_curve(by_age, errors, form.variation)

        self.date_share, self.by_date, self.losses = 0.0, self.by_age, np.full(2, np.nan)
        self.losses[1], misses = self._loss(form.misses, by_age), form.misses
        self.past = np.zeros(evidence.periods)
        """The shared lift at each date so far."""
        if date_share != 0:
            dated = ByDate(form.by_date, weights, self.by_age, evidence)
            by_others = by_age.gaps - evidence.since_launch(dated.others) * by_age.bases
            both = np.isfinite(by_others + misses)
            missed = [
                self._loss(np.where(both, each, np.nan), by_age) for each in (by_others, misses)
            ]
            # At the launches that lift was seen, and for a target it must be forecast too. Launches
            # at one time test neither curve, so they favour neither.
            ahead = self._loss(dated.typical_error * by_age.bases, by_age) * evidence.staggered
            self.losses[0] = self.losses[1] * ratio(np.hypot(missed[0], ahead), missed[1], np.nan)
            if dated.current:
                share = weigh_models(self.losses, len(weights))[0] if self.losses[0] >= 0 else 0.0
                self.date_share = float(share if date_share is None else date_share)
            self.by_date, self.past = dated.curve, dated.past
            self.dof = 1 / (1 / self.dof + self.date_share * max(1 / dated.dof - 1 / self.dof, 0))
            misses = misses + self.date_share * np.where(both, by_others - misses, 0.0)

        share, apart = self.date_share, self.by_date.lift - self.by_age.lift
        self.curve = Curve(
            self.by_age.lift + share * apart,
            (1 - share) * (self.by_age.covariance + share * np.outer(apart, apart))
            + share * self.by_date.covariance,
        )
        self._vary(effects, form, misses)
        self.n_stopped = int((form.after.bases > 0).any(axis=1).sum())
        self.after = Curve(np.zeros(self.leads), np.zeros((self.leads, self.leads)))
        if self.n_stopped:
            self.after = shared_curve(form.after, effects.after_the_end, form.variation)

    def base(self, untreated: Floats) -> Floats:
        """What a lift is multiplied by, for units with these untreated outcomes."""
        return np.maximum(untreated, 0.0) if self.multiplies else np.ones_like(untreated)

    @property
    def spreads(self) -> list[Spread]:
        """Of the curve with the unit's own part, of a missing trait, and of each trait's slope."""
        sizes = np.sqrt(self.variances)
        own, shared = (
            ratio(each, np.outer(sizes, sizes)) for each in (self.own, self.curve.covariance)
        )
        flat, dof = np.ones_like(own), self.dof
        spreads, columns = [Spread(own, shared, 0.0, dof)], len(self.variation.slopes)
        return (
            spreads
            + [Spread(flat, 0 * flat, 0.0, dof)] * bool(columns)
            + [Spread(0 * flat, flat, 0.0, dof)] * columns
        )

    def shared(self, ages: Ints, durations: Ints | None) -> tuple[Floats, Floats, Floats]:
        """At each lead: the lift, its standard deviation, and its share of the mean lift."""
        held = np.clip(ages, 0, self.leads - 1)
        lifts = self.by_age.lift[held] + self.date_share * (
            self.by_date.lift - self.by_age.lift[held]
        )
        during = lifts, np.sqrt(self.variances)[held], self.curve.per_mean[held]
        if durations is None:
            return during
        since = np.clip(ages - durations, 0, self.leads - 1)
        lifts, sizes, form = (
            np.where(ages < durations, a, b[since])
            for a, b in zip(during, self._carry_over, strict=True)
        )
        return lifts, sizes, form

    def ahead(self, targets: Targets) -> tuple[Floats, list[Floats | None]]:
        """The targets' lifts, and the scales of ``spreads``. Each broadcasts to (target, lead)."""
        (lifts, sizes, form), slopes = (
            self.shared(targets.ages, targets.durations),
            self.variation.slopes,
        )
        if targets.traits is None:
            return lifts, [sizes, *[None] * (len(slopes) + bool(len(slopes)))]
        traits, missing = self.traits.standard(targets.traits)
        traits -= self._centre
        values, vectors = np.linalg.eigh(self.variation.covariance)
        errors = traits @ (vectors * np.sqrt(values.clip(min=0)))
        scales = [each[:, None] * form for each in (np.sqrt(missing @ slopes**2), *errors.T)]
        return lifts + (traits @ slopes)[:, None] * form, [sizes, *scales]

    @property
    def _carry_over(self) -> tuple[Floats, Floats, Floats]:
        """The lift after the end, its standard deviation, and its share of the lift before."""
        mean, variance = self.curve.lift.mean(), self.curve.covariance.mean()
        form = ratio(self.after.lift * mean, mean**2 + variance)
        own = (form * self.variation.spread) ** 2
        return self.after.lift, np.sqrt(np.diag(self.after.covariance) + own), form

    @property
    def variances(self) -> Floats:
        """Of a target's lift at each age."""
        return np.diag(self.own + self.curve.covariance)

    def _choose_form(self, effects: DonorEffects) -> Form:
        evidence = effects.evidence
        transform, untreated = evidence.untreated.settings.transform, evidence.untreated
        if transform != "auto":
            return self._form(effects, transform == "log")
        # An outcome that only the policy brings has nothing to multiply.
        if untreated.signed or not (effects.twins > 0).any():
            return self._form(effects, False)
        like_shocks = untreated.scale.kind != "plain"
        usual, other = (self._form(effects, form) for form in (like_shocks, not like_shocks))
        return other if other.evidence > usual.evidence + _PRIOR_ODDS else usual

    def _form(self, effects: DonorEffects, multiplies: bool) -> Form:
        by_date, by_age, after = effects.aligned(multiplies)
        lifts, variances = along(by_age, effects.at_launch, by_age.gaps, np.ones(self.leads))
        if not np.isfinite(lifts).any():
            raise InfeasibleError(
                "No untreated unit was seen both before and after any donor's launch, so nothing "
                "shows what adopting changed. Name other `controls`, or add their earlier outcomes."
            )
        variation = self._variation(lifts, variances, abs(np.nanmedian(lifts)), self.traits.donors)
        misses = by_age.gaps - mean_lift(by_age, variation.weights)[1] * by_age.bases
        return Form(
            multiplies,
            by_date,
            by_age,
            after,
            variation,
            np.where(by_age.bases > 0, misses, np.nan),
        )

    def _vary(self, effects: DonorEffects, form: Form, misses: Floats) -> None:
        """A unit's own part is a multiple of the curve, and ups and downs around that."""
        weights, size = form.variation.weights, float(np.sqrt(np.mean(self.curve.lift**2)))
        # A donor's miss from the others' mean is larger than its distance from the mean of all.
        misses = np.nan_to_num(misses) * (1 - weights[:, None])
        level = self.curve.per_mean
        lifts, variances = along(form.by_age, effects.at_launch, misses, level)
        self.variation = self._variation(
            lifts, variances, abs(self.curve.lift.mean()), self.traits.donors
        )
        self._centre = weights @ self.traits.donors
        misses -= np.nan_to_num(lifts)[:, None] * level * form.by_age.bases
        orders, phases = np.arange(1, min(self.leads, _COSINES + 1)), np.arange(self.leads) + 0.5
        cosines = np.cos(np.pi * np.outer(orders, phases) / self.leads) * np.sqrt(2 / len(orders))
        for cosine in cosines:
            amounts, variances = along(form.by_age, effects.at_launch, misses, cosine)
            cosine *= self._variation(amounts, variances, size, self.traits.donors[:, :0]).spread
        self.own = self.variation.spread**2 * np.outer(level, level) + cosines.T @ cosines

    @staticmethod
    def _variation(lifts: Floats, variances: Floats, size: float, traits: Floats) -> Variation:
        known, weights = np.isfinite(lifts), np.zeros(len(lifts))
        if not known.any():
            return Variation(
                0.0, 0.0, weights, np.zeros(traits.shape[1]), np.zeros((traits.shape[1],) * 2)
            )
        found = fit_variation(lifts[known], variances[known], traits[known], size)
        weights[known] = found.weights
        return found._replace(weights=weights)

    def _loss(self, misses: Floats, effects: Aligned) -> float:
        return typical_error(
            np.where(effects.bases > 0, misses, np.nan) * effects.levels, self._sizes
        )
