"""Calls that the first release answered. Run with that release, it writes ``released.json``."""

import json
from pathlib import Path

import numpy as np
from helpers import PAPER, small_panel

STORED = Path(__file__).with_name("released.json")
CONTROL = {"control_lags": 6, "control_rank": 4}
ONE = {"targets": ["u09"]}
ON_THE_PAPERS_PATH = {
    "forecast": lambda p: p.twsf.forecast(3, **PAPER),
    "direct total": lambda p: p.twsf.forecast(3, method="direct", estimand="cumulative", **PAPER),
    "prediction": lambda p: p.twsf.forecast(2, interval="prediction", level=0.8, **PAPER, **ONE),
    "windows": lambda p: p.twsf.forecast(2, pre=slice(5, 30), origin=[100, 110], **PAPER, **ONE),
    "rank rule": lambda p: p.twsf.forecast(2, **PAPER | {"unit_rank": "universal"}, **ONE),
    "control": lambda p: p.twsf.forecast(2, state="control", **PAPER, **CONTROL, **ONE),
    "effect": lambda p: p.twsf.effect(2, pool_residuals=True, **PAPER, **CONTROL, **ONE),
    "groups": lambda p: p.twsf.effect(2, groups={"g": ["u08", "u09"]}, **PAPER, **CONTROL),
    "ranking": lambda p: p.twsf.effect(2, **PAPER, **CONTROL).twsf.rank(0.1),
    "backtest": lambda p: p.twsf.backtest(2, origin=[110], targets="u00", **PAPER),
}
TUNED = {
    "default forecast": lambda p: p.twsf.forecast(3, simultaneous=True, covariance=True),
    "default effect": lambda p: p.twsf.effect(3, "control"),
    "steps": lambda p: p.twsf.forecast(3, anchoring=False, borrowing=False, windows="page"),
    "tuning": lambda p: p.twsf.tune(3),
    "diagnosis": lambda p: p.twsf.diagnose(),
    "default backtest": lambda p: p.twsf.backtest(2, n_origins=1, targets=["u00"]),
}
CALLS = ON_THE_PAPERS_PATH | TUNED
_NUMBERS = ("estimate", "std_error", "lower", "upper", "relative", "probability", "twin_mean")


def record(name):
    """Each variable's dimensions, the attributes' names, and the paper's numbers."""
    result = CALLS[name](small_panel([38, 40, 40, 42, 44, 47, 50, 50]))
    kept = [n for n in _NUMBERS if n in result and name in ON_THE_PAPERS_PATH]
    return {
        "dims": {n: " ".join(variable.dims) for n, variable in result.variables.items()},
        "attrs": list(result.attrs),
        "numbers": {n: np.ravel(result[n]).round(11).tolist() for n in kept},
    }


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(record(name))}" for name in CALLS)
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
