"""Whether the paper's assumptions look true of these donors, and of each target."""

import numpy as np

from twsf_xr.models.checks import Checks
from twsf_xr.models.twsf.twins import Twins
from twsf_xr.numerics.arrays import Floats, ratio, squares
from twsf_xr.paper.time_rule import TimeRule

# Misfit below this share of the outcome's size is rounding, or too small to matter.
_TRIFLE = 1e-6


def donor_checks(
    twins: Twins, pre: Floats, state: Floats, rule: TimeRule, blocks: Floats
) -> Checks:
    """The checks that are the same for every target. ``blocks`` are the rule's training lags."""
    coordinates = pre @ twins.projector
    misfit, now = coordinates @ twins.components, coordinates @ (twins.directions.T @ state)
    misfit -= pre
    now -= state
    basis = rule.whitener / np.sqrt(squares(rule.whitener.T))
    state, blocks = state[:, -len(basis) :], blocks[:: len(blocks) // 128 + 1]
    then, latest = _share_outside(blocks, basis), _share_outside(state, basis)
    return {
        "unit_transport": (_share(now, state), max(2 * _share(misfit, pre), 0.1)),
        "time_transport": (latest, max(2 * then, 0.1)),
        "weak_factor": (_noise_over_factor(twins, misfit), 0.95),
    }


def _share(part: Floats, whole: Floats) -> float:
    total = squares(whole).sum()
    return float(np.sqrt(squares(part).sum() / total)) if total > 0 else 0.0


def _share_outside(rows: Floats, basis: Floats) -> float:
    # Cancellation is no matter here, since a share below a tenth passes anyway.
    return float(np.sqrt(max(1 - _share(rows @ basis, rows) ** 2, 0))) if rows.any() else 0.0


def _noise_over_factor(twins: Twins, misfit: Floats) -> float:
    """The noise edge over the weakest factor that is mostly kept."""
    rank = int((twins.kept >= 0.5).sum())
    cells = (misfit.shape[0] - rank) * (misfit.shape[1] - rank)
    if cells <= 0:
        return 0.0
    edge = np.sqrt(squares(misfit) @ twins.scales**-2 / cells) * np.sqrt(misfit.shape).sum()
    return float(edge / twins.values[rank - 1])


def target_checks(
    periods: int, total: Floats, energy: Floats, rss: Floats, lagged: Floats, gross: Floats
) -> Checks:
    """The checks of each target. ``gross`` is its twin's energy, were no donors to cancel."""
    about_mean = energy - total**2 / periods
    floor = _TRIFLE**2 * energy
    # A twin should do about as well as the target's own mean, and explain half of its energy.
    bar = np.minimum(np.maximum(2 * about_mean, 1e-3 * energy), energy / 2)
    return {
        "fit": (np.sqrt(ratio(rss, energy)), np.sqrt(ratio(bar, energy))),
        "unit_leverage": (np.sqrt(ratio(np.abs(gross), energy)), 2.0),
        "autocorrelation": (ratio(lagged, rss + floor), max(0.3, 2 / np.sqrt(periods))),
    }
