"""Whether 90% intervals for effects, contrasts and groups, and 90% bands, cover as they claim."""

from typing import Any

import numpy as np
import xarray as xr
from harness import Row, Table, workers

import twsf_xr as tw

SIZE, TARGETS, HORIZON, LATENTS = 50, 20, 10, 120
LEADS = [1, 5, 10]
UNITS = [f"target_{i}" for i in range(TARGETS)]
GROUPS = {"first": UNITS[: TARGETS // 2], "second": UNITS[TARGETS // 2 :]}

GIVEN = {"lags": SIZE, "unit_rank": 4, "time_rank": 6, "inference": "plugin"}
CONTROL_GIVEN = {"control_lags": SIZE, "control_rank": 6}
# With the draws of the noise on each latent panel: plug-in intervals cost a tenth as much.
INFERENCES = {"Plug-in": (GIVEN, 3), "Defaults": ({}, 1)}

RUNNING, BAND = {"estimand": "cumulative"}, {"estimand": "path", "simultaneous": True}
QUESTIONS: dict[str, dict[str, Any]] = {
    "an effect": RUNNING | {"reference": "control"},
    "a contrast of two arms": RUNNING | {"reference": "arm_2"},
    "a group's total": RUNNING | {"groups": GROUPS},
    "a group's total effect": RUNNING | {"reference": "control", "groups": GROUPS},
    "a forecast's path": BAND,
    "an effect's path": BAND | {"reference": "control"},
}


def design() -> dict[str, Any]:
    """Every factor stands well clear of the noise, on both sides and under every state.

    Each state has orthonormal loadings on the three quicker harmonic pairs. The slowest pair is
    left out, since over a window of lags its sine and cosine can hardly be told apart.
    """
    draws = np.random.default_rng(0).standard_normal((3, 6, 4))
    loadings = np.zeros((3, 4, 8))
    loadings[..., 2:] = np.linalg.qr(draws).Q.swapaxes(1, 2)
    return {"n": SIZE, "arms": 2, "targets": TARGETS, "sigma": 0.05, "loadings": loadings}


def study(question: dict[str, Any], given: dict[str, Any], **draws: int) -> xr.Dataset:
    settings = {"horizon": HORIZON, "state": "arm_1"} | question | given
    if given and question.get("reference") == "control":
        settings |= CONTROL_GIVEN
    return tw.sweep(design(), settings, **draws)


def described(result: xr.Dataset) -> Row:
    at = result.sel(lead=LEADS)
    # One is the width of an exact interval for normal errors of that size.
    widths = (f"{ratio:.2f}" for ratio in (at.length / at.rmse / 3.29).to_numpy())
    return *(f"{share:.0%}" for share in at.coverage.to_numpy()), *widths


def run() -> list[Table]:
    totals = [("figure", *(f"{n} at {lead}" for n in ("coverage", "width") for lead in LEADS))]
    bands = [("band", "coverage")]
    with workers():
        for inference, (given, noises) in INFERENCES.items():
            for name, question in QUESTIONS.items():
                result = study(question, given, n_latent=LATENTS, n_noise=noises)
                if result.status.item() != "ok":
                    raise RuntimeError(result.status.item())
                if "simultaneous" in question:
                    bands.append((f"{inference}: {name}", f"{result.path_coverage.item():.0%}"))
                else:
                    totals.append((f"{inference}: {name}", *described(result)))
    return [totals, bands]
