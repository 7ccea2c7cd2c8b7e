"""The donors' effects as measured in hindsight, and whether they add or multiply."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twsf_xr.models.hindsight import Comparison
from twsf_xr.models.interface import Evidence
from twsf_xr.models.lifts import donor_weights, lift_by_age
from twsf_xr.models.past_errors import PastErrors, typical_error
from twsf_xr.numerics.arrays import Floats, Ints, average, ratio, rms

_PLACEBOS, _FEWEST_PLACEBOS = 256, 8
# A twin at zero would make any gap a boundless lift, so it counts as this share of the unit's size.
_LEAST_BASE = 0.25
# Effects are taken to act as shocks do, unless the other way errs less by this over the donors.
_DOUBT = 1.5


class Twins(NamedTuple):
    outcomes: Floats
    """(donor, time): what each donor would have done untreated, from its launch on."""
    noise: Floats
    """(donor, 1): the scale of that twin's error."""
    placebos: list[tuple[Ints, Floats]]
    """For each launch, its donors, and untreated units' gaps from their own twins on that scale."""


class Effects:
    """``gaps`` and ``bases`` are by donor and time since adoption. ``lifts`` explains the words."""

    def __init__(self, evidence: Evidence, twins: Twins, multiplies: bool) -> None:
        self.evidence, self.twins, self.multiplies = evidence, twins, multiplies
        self.sizes = evidence.untreated.sizes[evidence.rows, 0]
        first = evidence.since_launch(twins.outcomes)
        self.gaps, self.bases = evidence.since_launch() - first, self._donor_bases(first)
        placebos = np.concatenate([paths for _, paths in twins.placebos])
        blur = twins.noise[:, 0] * (np.median(rms(placebos)) if len(placebos) else 1.0)
        self._precisions, self.weights = donor_weights(self.gaps, self.bases, blur**2)
        self.lift, others = lift_by_age(self.gaps, self.bases, self.weights)
        self.misses = self.gaps - others * self.bases
        """Each donor's effect, less what the others' lift made of it."""

    def base(self, untreated: Floats) -> Floats:
        """What a lift is multiplied by, for units with these untreated outcomes."""
        return np.maximum(untreated, 0.0) if self.multiplies else np.ones_like(untreated)

    def by_date(self) -> tuple[Floats, Floats]:
        """The gaps and the bases at every time."""
        return self.evidence.donors - self.twins.outcomes, self._donor_bases(self.twins.outcomes)

    def loss(self, misses: Floats) -> float:
        return typical_error(misses, self.sizes)

    def errors(self, misses: Floats, lift: Floats) -> PastErrors:
        """Of a model that expects this ``lift``, and had these ``misses`` on the donors."""
        level = average(self.bases)[:, None]
        weights, scales = self._precisions * level[:, 0] ** 2, ratio(self.twins.noise, level)
        paths, shares = [misses[:0]], [weights[:0]]
        for cohort, placebos in self.twins.placebos:
            if len(cohort := cohort[weights[cohort] > 0]) and len(placebos):
                count = max(len(cohort), len(placebos))
                donors = np.resize(cohort, count)
                paths.append(np.resize(placebos, (count, placebos.shape[1])) * scales[donors])
                shares.append(weights[donors] * len(cohort) / count)
        blur = PastErrors.apart(np.concatenate(paths), np.concatenate(shares))
        seen = PastErrors.apart(ratio(misses, level, np.nan), weights)
        return replace(seen, blur=blur, effect=lift)

    def _donor_bases(self, twins: Floats) -> Floats:
        bases = self.base(twins)
        short = np.maximum(_LEAST_BASE * self.sizes - average(bases), 0) * self.multiplies
        return np.nan_to_num(bases + short[:, None])


def measure_effects(evidence: Evidence) -> Effects:
    untreated, twins = evidence.untreated, _twins(evidence)
    if untreated.settings.transform != "auto":
        return Effects(evidence, twins, untreated.settings.transform == "log")
    # An outcome that only the policy brings has nothing to multiply.
    if untreated.signed or not (untreated.history[evidence.rows] > 0).any():
        return Effects(evidence, twins, multiplies=False)
    like_shocks = untreated.scale.kind != "plain"
    usual, other = (Effects(evidence, twins, form) for form in (like_shocks, not like_shocks))
    doubt = 1.02 + _DOUBT / len(evidence.adopted)
    return other if doubt * other.loss(other.misses) < usual.loss(usual.misses) else usual


def _twins(evidence: Evidence) -> Twins:
    untreated, leads, end = evidence.untreated, evidence.leads, evidence.periods
    comparison, placebos = Comparison(untreated), []
    twins, noise = np.full(evidence.donors.shape, np.nan), np.zeros((len(evidence.donors), 1))
    tries = max(_PLACEBOS // len(np.unique(evidence.adopted)), _FEWEST_PLACEBOS)
    for launch, cohort in evidence.cohorts():
        own = comparison.own.of(rows := evidence.rows[cohort])
        found = comparison.measure(own, untreated.comparable, launch, leads, end, tries)
        twins[cohort, launch:], noise[cohort] = found.twins, found.noise
        if not found.compared:  # With nothing to compare with, the forecast has to do.
            foreseen, scales = untreated.rehearse(rows, launch)
            twins[cohort, launch : launch + leads] = foreseen[:, : end - launch]
            noise[cohort] = scales[:, :1]
        placebos.append((cohort, found.placebos))
    return Twins(twins, noise, placebos)
