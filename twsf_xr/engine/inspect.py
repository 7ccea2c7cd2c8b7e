"""The tasks behind ``tune`` and ``diagnose``: one fit, opened up."""

from functools import partial
from typing import Any

import numpy as np

from twsf_xr.engine.apply import without_past_spells
from twsf_xr.engine.fitting import Fit
from twsf_xr.engine.variables import Field
from twsf_xr.intervals.calibrated import CalibratedForecaster
from twsf_xr.intervals.features import OK
from twsf_xr.intervals.plugin import PluginForecaster, UnderArm
from twsf_xr.intervals.protocol import TargetBatch
from twsf_xr.models.blend import Members, members_of
from twsf_xr.models.checks import CHECKS, flag_names
from twsf_xr.models.twsf import inspection
from twsf_xr.models.twsf.fit import TwsfFit
from twsf_xr.numerics.arrays import Floats, Ints
from twsf_xr.panel.layout import Spells
from twsf_xr.prepare.cases import Arm
from twsf_xr.prepare.slabs import Outcomes


def opened(fit: Fit) -> tuple[TwsfFit | None, Members]:
    forecaster = fit.forecaster
    if isinstance(forecaster, PluginForecaster):
        side = forecaster.sides[0]
        assert isinstance(side, UnderArm)
        return side.fit, Members(None, None, np.eye(3)[0], np.full(3, np.nan))
    assert isinstance(forecaster, CalibratedForecaster) and forecaster.maker.models[0] is not None
    members = members_of(forecaster.maker.models[0])
    return members.outcomes.fit if members.outcomes else None, members


def tuning(fields: dict[str, Field], sizes: dict[str, int], arm: Arm, fit: Fit) -> dict[str, Any]:
    twsf, members = opened(fit)
    found = fit.record | {"model_score": members.losses, "model_weight": members.weights}
    if twsf is not None and arm.windows is not None:
        found |= inspection.candidate_scores(twsf, arm.windows.grid)
    if isinstance(fit.forecaster, CalibratedForecaster):
        own = fit.forecaster.maker.untreated.filters.smoothings[0]
        found |= {
            "smoother_score": own.losses.min(axis=0).ravel(),
            "smoother_weight": own.shares.sum(axis=0).ravel(),
        }
    return _padded(found, fields, sizes)


def diagnosis(
    fields: dict[str, Field],
    sizes: dict[str, int],
    arm: Arm,
    window: tuple[int, int],
    targets: Ints,
    eta: Floats,
    spells: Spells,
    washout: int,
    fit: Fit,
    read: Outcomes,
) -> dict[str, Any]:
    assert fit.forecaster is not None
    batch = TargetBatch(partial(read.take, targets), None, read.design(targets), units=targets)
    batch = without_past_spells(batch, spells, washout, fit.origin)
    (features,) = fit.forecaster.measure(batch)
    twsf, members = opened(fit)
    checks, found = features.checks, {"anchor": np.zeros(len(targets))}
    of_fit: dict[str, Any] = dict(fit.record, observed=read.take(targets, window).copy())
    if twsf is not None and fit.windows is not None:
        before = batch.read(twsf.inputs.pre_times)
        matched = twsf.match(members.outcomes.working(before) if members.outcomes else before)
        checks = (
            twsf.donor_checks
            | matched.checks
            | {n: c for n, c in checks.items() if n not in matched.checks and n != "growth"}
        )
        of_fit |= inspection.of_the_donors(twsf, eta)
        found |= inspection.of_the_targets(twsf, matched, eta)
        weights = np.zeros((len(targets), len(arm.adopters)))
        weights[:, arm.adopters.searchsorted(fit.windows.donors)] = found["unit_weights"]
        late = ((0, 0), (twsf.inputs.pre_times[0] - window[0], 0))
        found |= {
            "unit_weights": weights,
            "fitted": np.pad(found["fitted"], late, constant_values=np.nan),
        }
        if members.outcomes is not None and members.outcomes.inputs.log_offset is None:
            found["anchor"] = (features["path 0"] - matched.coordinates @ twsf.ahead).mean(axis=1)
    if members.lift is not None:
        of_fit["launch_effect"] = eta @ members.lift.by_age.lift[: eta.shape[1]]

    value, limit = np.full((2, len(targets), len(CHECKS)), np.nan)
    for i, name in enumerate(CHECKS):
        value[:, i], limit[:, i] = checks.get(name, (np.nan, np.nan))
    failed = features.status != OK
    for values in (value, limit, *found.values()):
        values[failed] = np.nan
    good, bad = (
        np.array([getattr(c, k) for c in CHECKS.values()], object) for k in ("passed", "failed")
    )
    verdicts = {
        "value": value,
        "limit": limit,
        "passed": ~(value > limit) & ~failed[:, None],
        "verdict": np.where(np.isnan(value), "Does not apply.", np.where(value > limit, bad, good)),
        "status": features.status,
        "flags": flag_names(features.flags * ~failed),
        "donor_status": _donor_status(arm, fit),
    }
    return _padded(of_fit | found | verdicts, fields, sizes)


def _donor_status(arm: Arm, fit: Fit) -> Any:
    status = np.full(len(arm.adopters), "used", object)
    for reason, units in fit.left_out:
        status[arm.adopters.searchsorted(units)] = reason
    return status


def _padded(
    found: dict[str, Any], fields: dict[str, Field], sizes: dict[str, int]
) -> dict[str, Any]:
    """Blank where a model has no such thing. Only lags and spectra fall short of their size."""
    whole = {}
    for name, field in fields.items():
        shape = tuple(sizes[dim] for dim in field.dims)
        whole[name] = np.full(shape, field.blank, field.dtype)
        if name == "time_weights" and name in found:
            whole[name][:] = 0
        if name in found:
            whole[name][tuple(map(slice, np.shape(found[name])))] = found[name]
    return whole
