"""The donors' effects, as measured in hindsight, and the robust average that models take of them."""

from functools import cached_property

import numpy as np

from twsf_xr.models.hindsight import Comparison
from twsf_xr.models.interface import Evidence
from twsf_xr.models.past_errors import PastErrors, typical_error
from twsf_xr.numerics.arrays import Floats, average, ratio, rms

# A donor this many times further from the average than is usual begins to count for less.
_OUTLYING = 2.0
_SWEEPS, _LEAST_EARLIER = 3, 2
_LEAST_BASE = 0.25
_PLACEBOS, _FEWEST_PLACEBOS = 256, 8
# An average is shrunk towards zero by this many times its own variance.
_SHRINKAGE = 2.0
# Where shocks multiply, effects are taken to as well, unless adding does this much better.
_DOUBT = 1.03


class Effects:
    """A donor's effect is ``gaps``, and is taken to be a lift that all share times its ``bases``."""

    def __init__(self, evidence: Evidence) -> None:
        untreated, leads, periods = evidence.untreated, evidence.leads, evidence.periods
        comparison = Comparison(untreated)
        self.evidence, self.sizes = evidence, untreated.sizes[evidence.rows, 0]
        self.twins = np.full(evidence.donors.shape, np.nan)
        self.noise = np.zeros((len(self.twins), 1))
        placebos, tries = [], max(_PLACEBOS // len(np.unique(evidence.adopted)), _FEWEST_PLACEBOS)
        for launch, cohort in evidence.cohorts():
            rows = evidence.rows[cohort]
            found = comparison.measure(
                comparison.own.of(rows), untreated.comparable, launch, leads, periods, tries
            )
            self.twins[cohort, launch:], self.noise[cohort] = found.twins, found.noise
            if not found.compared:  # With nothing to compare with, the forecast has to do.
                foreseen, scales = untreated.rehearse(rows, launch)
                self.twins[cohort, launch : launch + leads] = foreseen[:, : periods - launch]
                self.noise[cohort] = scales[:, :1]
            placebos.append((cohort, found.placebos))
        self._placebos = placebos
        self.first_twins = evidence.since_launch(self.twins)
        self.gaps = evidence.since_launch() - self.first_twins
        seen = np.concatenate([paths for _, paths in placebos])
        usual = np.median(rms(seen)) if len(seen) else 1.0
        self._blur = (self.noise[:, 0] * usual) ** 2
        self._choose_form(
            untreated.settings.transform, untreated.scale.kind != "plain", untreated.signed
        )

    def base(self, untreated: Floats) -> Floats:
        """What a lift is multiplied by, for units with these untreated outcomes."""
        return np.maximum(untreated, 0.0) if self.multiplies else np.ones_like(untreated)

    def donor_bases(self, twins: Floats) -> Floats:
        """A twin at zero would turn any gap into a boundless lift, so none counts as that low."""
        bases = self.base(twins)
        short = np.maximum(_LEAST_BASE * self.sizes - average(bases), 0) * self.multiplies
        return np.nan_to_num(bases + short[:, None])

    def errors(self, misses: Floats, lift: Floats) -> PastErrors:
        """From each donor's effect less what was expected of it."""
        level = average(self.bases)[:, None]
        weights = self.precisions * level[:, 0] ** 2
        found = PastErrors.of(misses, level, np.arange(len(misses)), weights)
        paths, shares = [], []
        for cohort, placebos in self._placebos:
            cohort = cohort[(weights[cohort] > 0)]
            if len(cohort) and len(placebos):
                count = max(len(cohort), len(placebos))
                donors, rows = np.resize(cohort, count), np.resize(np.arange(len(placebos)), count)
                paths.append(placebos[rows] * (self.noise / level.clip(1e-300))[donors])
                shares.append(weights[donors] * len(cohort) / count)
        blurred = np.concatenate([misses[:0], *paths])
        blur = PastErrors.of(
            blurred, np.ones(1), np.arange(len(blurred)), np.concatenate([[], *shares])
        )
        return PastErrors(found.paths, found.origins, found.weights, blur, lift)

    def loss(self, misses: Floats) -> float:
        return typical_error(misses, self.sizes)

    @cached_property
    def by_age(self) -> tuple[Floats, Floats]:
        """The lift at each age, and each donor's effect less what the others' lift made of it."""
        lift, others = shared_lift(self.gaps, self.bases, self.weights)
        known = np.isfinite(self.gaps) & (self.bases > 0)
        if not known.any():
            return np.zeros(len(lift)), self.gaps
        # An age that few have reached takes after the one before.
        count, ages = known.sum(axis=0), np.arange(len(lift))
        enough = count >= min(3, count.max())
        source = np.maximum.accumulate(np.where(enough, ages, enough.argmax()))
        lift, others = lift[source], others[:, source]
        # The level and the shape are each kept as far as they stand clear of their errors.
        level, levels = lift.mean(), others.mean(axis=1, keepdims=True)
        kept = (
            clear_share(level, _jackknife(levels)),
            clear_share(lift - level, _jackknife(others - levels)),
        )
        lift, others = (
            kept[0] * m + kept[1] * (x - m) for x, m in ((lift, level), (others, levels))
        )
        return lift, self.gaps - others * self.bases

    def from_earlier_donors(self) -> Floats:
        """Each donor's effect less the lift of those that adopted no later; NaN if they are too few."""
        adopted = self.evidence.adopted
        earlier = ((adopted <= adopted[:, None]) & (self.weights > 0)) ^ np.diag(self.weights > 0)
        top, bottom = (earlier @ part for part in _lift_terms(self.gaps, self.bases, self.weights))
        whole = shared_lift(self.gaps, self.bases, self.weights)[0]
        kept = ratio(self.by_age[0] @ whole, whole @ whole)
        enough = earlier.sum(axis=1) >= min(_LEAST_EARLIER, earlier.sum(axis=1).max())
        return np.where(enough[:, None], self.gaps - kept * ratio(top, bottom) * self.bases, np.nan)

    def calendar_over_age(self) -> float:
        """How much less the donors' effects move together by date than by age, over all their time.

        Launches that lie close together cannot tell the two apart, and the later years often can.
        """
        gaps, span = self.evidence.donors - self.twins, self.evidence.leads
        bases = self.donor_bases(self.twins)
        lifts = ratio(gaps, bases, np.nan)
        by_date = lifts[:, span:] - lifts[:, :-span]
        times = self.evidence.adopted[:, None] + np.arange(by_date.shape[1])
        inside = times < by_date.shape[1]

        def aged(values: Floats) -> Floats:
            return np.where(inside, np.take_along_axis(values, times * inside, axis=1), np.nan)

        weights, left = self.weights * average(self.bases) ** 2, []
        for changes in (by_date, aged(by_date)):
            others = shared_lift(changes, np.ones_like(changes), weights)[1]
            left.append(
                np.where(
                    np.isfinite(changes).sum(axis=0) > _LEAST_EARLIER, changes - others, np.nan
                )
            )
        left[0] = aged(left[0])
        both = np.isfinite(left[0] + left[1])
        return (
            float(
                ratio(
                    *(weights @ np.where(both, np.abs(each), 0).sum(axis=1) for each in left), 1.0
                )
            )
            or 1.0
        )

    def _choose_form(self, transform: str | None, shocks_multiply: bool, signed: bool) -> None:
        forms = (
            [transform == "log"] if transform != "auto" else [False] if signed else [True, False]
        )
        if len(forms) > 1:
            losses = []
            for form in forms:
                self._take_form(form)
                losses.append(
                    self.loss(self.by_age[1]) * (1 if form == shocks_multiply else _DOUBT)
                )
            forms = [not losses[1] < losses[0]]
        self._take_form(forms[0])

    def _take_form(self, multiplies: bool) -> None:
        self.multiplies = multiplies
        self.bases = self.donor_bases(self.first_twins)
        self.precisions, self.weights = _robust_weights(self.gaps, self.bases, self._blur)
        self.__dict__.pop("by_age", None)


def shared_lift(gaps: Floats, bases: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The lift in each column that best gives ``gaps`` from ``bases``, and the same less each donor."""
    top, bottom = _lift_terms(gaps, bases, weights)
    tops, bottoms = top.sum(axis=0), bottom.sum(axis=0)
    rest = np.where(bottoms - bottom > 1e-9 * bottoms, bottoms - bottom, 0.0)
    return ratio(tops, bottoms), ratio(tops - top, rest)


def _lift_terms(gaps: Floats, bases: Floats, weights: Floats) -> tuple[Floats, Floats]:
    known = np.isfinite(gaps)
    # One weight for a whole row keeps the noise in a base from pulling on the lift.
    pull = known * (weights * average(np.where(known, bases, np.nan)))[:, None]
    return pull * np.where(known, gaps, 0.0), pull * np.where(known, bases, 0.0)


def _robust_weights(gaps: Floats, bases: Floats, blur: Floats) -> tuple[Floats, Floats]:
    """One over the variance of each donor's gap, and less for a donor far from the rest."""
    level, measured = average(bases), np.isfinite(gaps).any(axis=1)
    usable = measured & (level > 0)
    if not usable.any():
        return np.zeros(len(gaps)), np.zeros(len(gaps))
    relative = ratio(gaps, level[:, None], np.nan)[usable]
    lift = np.median(average(relative))
    for _ in range(_SWEEPS):
        left = average((gaps - lift * bases) ** 2)
        unlike = max(float(np.median((left - blur)[usable] / level[usable] ** 2)), 0.0)
        variance = blur + unlike * level**2
        # No donor may count for much more than a typical one, however steady it has been.
        variance += np.median(variance[usable] / level[usable] ** 2) * level**2
        distance = np.sqrt(ratio(left, variance))
        limit = _OUTLYING * np.median(distance[usable])
        weights = usable * ratio(1.0, variance, 1.0) * np.minimum(ratio(limit, distance, 1.0), 1)
        lift = shared_lift(gaps, bases, weights)[0]
    precisions = usable * ratio(1.0, variance, 1.0)
    return ratio(precisions, (precisions * level**2).max()), ratio(weights, weights.max())


def clear_share(estimate: Floats, variance: float) -> float:
    """How much of an estimate stands clear of its error, and so is kept."""
    return float(np.clip(1 - _SHRINKAGE * ratio(variance, np.mean(estimate**2)), 0, 1))


def _jackknife(without_each: Floats) -> float:
    return float((len(without_each) - 1) * np.mean(np.var(without_each, axis=0)))
