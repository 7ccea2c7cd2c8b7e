"""What a user would do today: mlsynth's SI for each target, and then statsforecast's AutoETS.

They run in a virtual environment of their own, which the first run installs in the user's cache
folder. It calls this same file, which is why the imports lie inside the functions.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

REQUIREMENTS = ["mlsynth==1.0.0", "statsforecast==2.1.1"]
SIZE, HORIZON, TARGETS, MANY = 150, 10, 20, 10_000
GIVEN = {"lags": SIZE, "unit_rank": 4, "time_rank": 8, "inference": "plugin"}
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def rivals_python() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "twsf_xr" / f"rival-{sys.implementation.cache_tag}"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    # Written last, so that an interrupted install is begun again.
    installed, wanted = folder / "installed.txt", "\n".join(REQUIREMENTS)
    if not (python.exists() and installed.exists() and installed.read_text() == wanted):
        print(f"Installing {' and '.join(REQUIREMENTS)} in {folder}", file=sys.stderr)
        venv.create(folder, clear=True, with_pip=True)
        output_of(python, "-m", "pip", "install", "--quiet", "--no-compile", *REQUIREMENTS)
        installed.write_text(wanted)
    return python


def output_of(python: Path, *arguments: object) -> str:
    # Isolated, so that nothing of ours can be imported in place of one of their packages.
    command = [str(python), "-I", *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | ONE_THREAD, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr[-2000:]}")
    return done.stdout


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result, and the seconds of CPU that it took."""
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def rivals(path: str) -> dict[str, Any]:
    """Impute each target's treated history from the donors, and extrapolate that."""
    import numpy as np
    import pandas as pd
    from mlsynth import SI
    from statsforecast.models import AutoETS

    def impute(table: pd.DataFrame) -> Any:
        columns = {"outcome": "y", "unitid": "unit", "time": "time", "treat": "focal"}
        options = {"rank_method": "fixed", "rank": 4, "bias_correct": False}
        fit = SI({"df": table, "inters": ["donor"], "display_graphs": False} | columns | options)
        return fit.fit().arms["donor"].counterfactual[SIZE:]

    def extrapolate(series: Any) -> list[float]:
        return AutoETS().forecast(series, HORIZON, level=[90])["mean"].tolist()

    observed, found = np.load(path), []
    unit, period = np.indices((SIZE + 1, observed.shape[1])).reshape(2, -1)
    labels = {"unit": unit, "time": period, "donor": (unit < SIZE).astype(int)}
    labels["focal"] = ((unit == SIZE) & (period >= SIZE)).astype(int)
    for target in observed[SIZE:]:
        table = pd.DataFrame(labels | {"y": np.append(observed[:SIZE], target)})
        series, imputing = timed(impute, table)
        found.append((imputing, *timed(extrapolate, series)))
    return dict(zip(("imputing", "paths", "extrapolating"), zip(*found, strict=True), strict=True))


def run() -> list[tuple[str, str, str]]:
    import numpy as np
    from threadpoolctl import threadpool_limits

    import twsf_xr as tw

    many, truth = tw.simulate(SIZE, horizon=HORIZON, targets=MANY)
    few, one = (many.isel(unit=slice(SIZE + count)) for count in (TARGETS, 1))
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "panel.npy", few.sum("state").transpose("unit", "time"))
        theirs = json.loads(output_of(rivals_python(), __file__, path).splitlines()[-1])
    # Medians, so that neither side pays for its first call.
    imputing, extrapolating = median(theirs["imputing"]), median(theirs["extrapolating"])
    rival = imputing + extrapolating
    rows = [
        (
            f"mlsynth's SI and then statsforecast's AutoETS: CPU time for a target at n = {SIZE}",
            "",
            f"{1e3 * rival:.0f} ms ({1e3 * imputing:.0f} and {1e3 * extrapolating:.0f})",
        )
    ]

    def ours(panel: Any, repeats: int, **settings: Any) -> float:
        return median(timed(panel.twsf.forecast, HORIZON, **settings)[1] for _ in range(repeats))

    def rmse(paths: Any) -> float:
        true = truth.sel(state="treated")[SIZE : SIZE + TARGETS].to_numpy()
        return float(np.sqrt(np.mean((np.asarray(paths) - true) ** 2)))

    errors = f"theirs {rmse(theirs['paths']):.3f}"
    with threadpool_limits(1):
        for name, settings, repeats in (("settings given", GIVEN, 9), ("defaults", {}, 3)):
            alone, together = ours(one, repeats, **settings), ours(many, 3, **settings)
            measured = (
                f"{rival / alone:.3g}× their speed ({1e3 * alone:.1f} ms); "
                f"{MANY * rival / together:,.0f}× ({together:.2f} s)"
            )
            rows.append((f"Ours, {name}: one target; {MANY:,} targets", "", measured))
            errors += f", {name} {rmse(few.twsf.forecast(HORIZON, **settings).estimate):.3f}"
    return [*rows, (f"RMSE of the path over {TARGETS} targets of that one panel", "", errors)]


if __name__ == "__main__":
    print(json.dumps(rivals(sys.argv[1])))
