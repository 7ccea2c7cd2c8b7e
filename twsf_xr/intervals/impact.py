"""What launches did, one by one and on average, with intervals from the untreated units' gaps."""

from typing import Any

import numpy as np

from twsf_xr.intervals.bands import quantile
from twsf_xr.intervals.features import Features, all_ok, mark
from twsf_xr.intervals.forecaster import with_intervals, with_status
from twsf_xr.intervals.spread import spread_of
from twsf_xr.intervals.wanted import Estimand, Uncertainty
from twsf_xr.models.checks import flag_bits
from twsf_xr.models.impact import Launches
from twsf_xr.models.past_errors import PastErrors
from twsf_xr.numerics.arrays import Floats, Ints, average, ratio

_FEWEST_DOF, _ENOUGH_ERRORS = 3.0, 10


def gap_covariance(errors: PastErrors, horizon: int) -> tuple[Floats, float]:
    """Of a unit's gap from its twin, noise and all, with its degrees of freedom."""
    if not len(errors.paths):
        leads = np.arange(1.0, horizon + 1)  # With no error to go by, a random walk errs wide.
        return np.minimum.outer(leads, leads), _FEWEST_DOF
    spread = spread_of(errors, horizon)
    return spread.own + spread.shared + spread.noise * np.eye(horizon), spread.dof


def impacts(found: Launches, launches: Ints, estimand: Estimand, level: float) -> dict[str, Any]:
    horizon, count = estimand.horizon, len(launches)
    kernel, dof = gap_covariance(found.errors, horizon)
    observed, twins = found.observed[:, :horizon], found.twins[:, :horizon]
    status, none = all_ok(count), np.zeros(count, int)
    mark(
        status, launches == 0, "treated from the first period, so there is nothing to compare with"
    )
    mark(status, found.compared == 0, "no other unit was untreated at its launch")
    mark(status, np.isnan(twins).all(axis=1), "no outcome before its launch")
    mark(status, np.isnan(observed).all(axis=1), "no outcome after its launch")

    sides = [estimand.of_known(paths) for paths in (observed, twins)]
    variance = estimand.variance(found.noise * np.ones(horizon), kernel)
    variance[np.isnan(sides[0] - sides[1])] = np.nan
    each = with_intervals(
        sides, [0 * variance, variance, variance], [dof] * 3, Uncertainty(level), estimand, None
    )
    flags = none + flag_bits({"calibration": (_ENOUGH_ERRORS, len(found.errors.paths))})
    each = with_status(each, [Features({}, {}, status, none, flags)])

    reach = quantile((1 + level) / 2, dof)
    mean, error = averaged(each["estimate"], variance, launches, found.compared)
    # Each adopter's mean over the periods that it was seen, weighed by how many those are.
    seen = np.isfinite(observed - twins)
    shares = ratio(seen, seen.sum())
    whole = Estimand("weights", np.ones((1, horizon))).variance(found.noise * shares, kernel)
    overall = average((observed - twins).ravel()) if seen.any() else np.nan
    spread = reach * np.sqrt(_variance_of_sum(whole, launches, found.compared)[0])
    return each | {
        "average": mean,
        "average_std_error": error,
        "average_lower": mean - reach * error,
        "average_upper": mean + reach * error,
        "average_reference": average(np.where(np.isnan(each["estimate"]), np.nan, sides[1]), 0)
        + 0 * mean,
        "n_adopters": np.isfinite(each["estimate"]).sum(axis=0),
        "overall": overall,
        "overall_lower": overall - spread,
        "overall_upper": overall + spread,
        "overall_reference": average(np.where(seen, twins, np.nan).ravel()) + 0 * overall,
        "dof": dof,
    }


def placebo_average(
    found: Launches, pretended: Ints, launches: Ints, horizon: int, level: float
) -> dict[str, Floats]:
    """The average gap in the ``horizon`` periods before launch, from launches ``pretended`` earlier."""
    kernel, dof = gap_covariance(found.errors, horizon)
    leads = (launches - pretended)[:, None] + np.arange(-horizon, 0)
    inside, leads = (leads >= 0) & (pretended > 0)[:, None], leads.clip(0, horizon - 1)
    gaps = np.where(inside, np.take_along_axis(found.observed - found.twins, leads, axis=1), np.nan)
    mean, error = averaged(gaps, found.noise**2 * np.diag(kernel)[leads], launches, found.compared)
    reach = quantile((1 + level) / 2, dof) * error
    return {"placebo": mean, "placebo_lower": mean - reach, "placebo_upper": mean + reach}


def averaged(
    gaps: Floats, variances: Floats, launches: Ints, compared: Ints
) -> tuple[Floats, Floats]:
    """The mean over the adopters that have a gap, and its standard error."""
    seen = np.isfinite(gaps)
    total = _variance_of_sum(np.where(seen, variances, 0.0), launches, compared)
    count = seen.sum(axis=0)
    return ratio(np.where(seen, gaps, 0.0).sum(axis=0), count, np.nan), ratio(
        np.sqrt(total), count, np.nan
    )


def _variance_of_sum(variances: Floats, launches: Ints, compared: Ints) -> Floats:
    """Adopters of one launch share their controls, and so those units' noise."""
    total = variances.sum(axis=0)
    for launch in np.unique(launches):
        cohort = variances[launches == launch]
        pairs = np.sqrt(cohort).sum(axis=0) ** 2 - cohort.sum(axis=0)
        total = total + pairs / (compared[launches == launch].max() + 1)
    return total
