"""Launches measured in hindsight, real and pretended, for ``impact`` and ``power``."""

from typing import NamedTuple

import numpy as np

from twsf_xr.models.hindsight import Comparison
from twsf_xr.models.past_errors import PastErrors
from twsf_xr.numerics.arrays import Floats, Ints, average, ratio

# With fewer untreated units' errors than this, launches pretended at earlier times join them.
_ENOUGH_ERRORS = 20
# All launches' errors count as this many of one launch's own, in judging how hard that one was.
_PRIOR_ERRORS = 8


class Launches(NamedTuple):
    """By adopter and period since launch."""

    observed: Floats
    twins: Floats
    noise: Floats
    """(adopter, 1): the scale of ``errors`` for each."""
    compared: Ints
    """How many untreated units each was compared with."""
    errors: PastErrors


def measure_launches(
    comparison: Comparison, outcomes: Floats, launches: Ints, others: Ints, rows: Ints, leads: int
) -> Launches:
    """Compare each row of ``outcomes`` with ``others``, from its launch.

    ``rows`` says where it lies in ``comparison`` itself, so that it is not among its own controls.
    """
    observed, twins = np.full((2, len(outcomes), leads), np.nan)
    noise, compared = np.zeros((len(outcomes), 1)), np.zeros(len(outcomes), int)
    cohorts, placebos = [], [np.zeros((0, leads))]
    for launch in np.unique(launches[launches > 0]).tolist():
        cohort, stop = np.flatnonzero(launches == launch), min(launch + leads, outcomes.shape[1])
        rest = np.setdiff1d(others, rows[cohort])
        found = comparison.measure(
            comparison.series(outcomes[cohort, :launch]), rest, launch, leads, stop
        )
        observed[cohort, : stop - launch] = outcomes[cohort, launch:stop]
        twins[cohort, : stop - launch] = found.twins
        noise[cohort], compared[cohort] = found.noise, found.compared
        cohorts.append(cohort)
        placebos.append(found.placebos)
    for cohort, paths, harder in zip(
        cohorts, placebos[1:], _difficulties(placebos[1:]), strict=True
    ):
        noise[cohort] *= harder
        paths /= harder
    paths = np.concatenate(placebos)
    errors = PastErrors.of(paths, np.ones(1), np.arange(len(paths)))
    return Launches(observed, twins, noise, compared, errors)


def _difficulties(placebos: list[Floats]) -> Floats:
    """How large the untreated units' errors were at each launch, beside those at all launches."""
    if not placebos:
        return np.zeros(0)
    usual = average(np.abs(np.concatenate(placebos)), axis=0)
    counts = np.array([len(paths) for paths in placebos])
    own = np.array([average(ratio(np.abs(paths), usual, np.nan).ravel()) for paths in placebos])
    return (counts * own + _PRIOR_ERRORS) / (counts + _PRIOR_ERRORS)


def with_earlier_errors(
    found: Launches,
    comparison: Comparison,
    outcomes: Floats,
    launches: Ints,
    others: Ints,
    rows: Ints,
) -> Launches:
    """With few untreated units, the adopters' own gaps before their launch show the error too."""
    if len(found.errors.paths) >= _ENOUGH_ERRORS:
        return found
    leads, paths = found.twins.shape[1], [found.errors.paths]
    before = np.where(np.arange(outcomes.shape[1]) < launches[:, None], outcomes, np.nan)
    for back in range(1, _ENOUGH_ERRORS + 1):
        earlier = launches - back * max(leads // 2, 1)
        tried = measure_launches(comparison, before, earlier * (earlier > 2), others, rows, leads)
        paths.append(ratio(tried.observed - tried.twins, tried.noise, np.nan))
    joined = np.concatenate(paths)
    return found._replace(errors=PastErrors.of(joined, np.ones(1), np.arange(len(joined))))
