"""The paper's whole simulation study, with its two figures.

    python examples/paper_study.py [--scheduler tcp://HOST:8786] [--out paper_study]

Run it again after an interruption, and it does only what is left.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import dask
import xarray as xr
from distributed import Client
from matplotlib.figure import Figure

import twsf_xr as tw

DESIGN = {"n": [25, 50, 75, 100, 125, 150]}
SETTINGS = {
    "horizon": [1, 5, 10],
    "method": ["direct", "recursive"],
    "estimand": ["average", "terminal"],
    # The paper gives the estimator the true ranks, and as many lags as there are donors.
    "lags": "n",
    "unit_rank": 4,
    "time_rank": 8,
    "inference": "plugin",
}
# Without an address, Client starts a LocalCluster with these settings, and closes it after.
LOCAL = {"host": "127.0.0.1", "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
# Workers that keep freed memory are much quicker at this: see docs/scaling.md.
KEEP_MEMORY = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
MEASURES = {"bias": "Bias", "rmse": "RMSE", "coverage": "Coverage", "length": "Interval length"}
STYLES = {
    "direct": {"color": "tab:blue", "marker": "o"},
    "recursive": {"color": "tab:red", "marker": "s", "linestyle": "--"},
}


def figure(study: xr.Dataset, title: str) -> Figure:
    """A row for each measure and a column for each horizon, as in the paper."""
    horizons = study["horizon"].to_numpy()
    page = Figure(figsize=(1.5 + 3 * len(horizons), 9.5), layout="constrained")
    axes = page.subplots(len(MEASURES), len(horizons), sharex=True, sharey="row")
    for row, (measure, name) in zip(axes, MEASURES.items(), strict=True):
        row[0].set_ylabel(name)
        for ax, horizon in zip(row, horizons, strict=True):
            for method, style in STYLES.items():
                line = study.sel({"horizon": horizon, "method": method})
                n, mean, error = line["n"], line[measure], line[f"{measure}_se"]
                ax.plot(n, mean, label=method, markersize=4, **style)
                ax.fill_between(n, mean - error, mean + error, fc=style["color"], alpha=0.2)
            ideal = study.attrs["level"] if measure == "coverage" else 0
            ax.axhline(ideal, color="grey", linewidth=0.8)
    for top, bottom, horizon in zip(axes[0], axes[-1], horizons, strict=True):
        top.set_title(f"h = {horizon}")
        bottom.set(xlabel="n", xticks=study["n"].to_numpy())
    axes[1, -1].legend(frameon=False)
    page.suptitle(
        f"{title}: {study.attrs['n_latent']} × {study.attrs['n_noise']} replications\n"
        "Shaded: one standard error, clustered by latent panel"
    )
    return page


def main(arguments: Sequence[str] | None = None) -> xr.Dataset:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scheduler", help="its address; without one, workers are started here")
    parser.add_argument("--out", type=Path, default="paper_study", help="folder for the results")
    parser.add_argument("--latents", type=int, default=100, help="latent panels")
    parser.add_argument("--noises", type=int, default=10, help="draws of the noise on each")
    given = parser.parse_args(arguments)

    store = given.out / f"sweep-{given.latents}x{given.noises}"
    with (
        dask.config.set(KEEP_MEMORY),
        Client(**LOCAL) if given.scheduler is None else Client(given.scheduler),
    ):
        study = tw.sweep(
            DESIGN, SETTINGS, n_latent=given.latents, n_noise=given.noises, store=store
        )

    table = study[[name + end for name in MEASURES for end in ("", "_se")]].to_dataframe()
    table.to_csv(given.out / "summary.csv")
    figure(study.sel(estimand="average"), "The horizon's average").savefig(
        given.out / "average.png", dpi=120
    )
    # At h = 1 the last lead is the average.
    figure(study.sel(estimand="terminal", horizon=[5, 10]), "The last lead").savefig(
        given.out / "terminal.png", dpi=120
    )
    average = table.xs("average", level="estimand")[["rmse", "coverage"]].unstack("horizon")
    print(f"The horizon's average:\n{average.swaplevel().sort_index().round(4)}")
    print(f"Wrote summary.csv, average.png and terminal.png in {given.out}")
    return study


if __name__ == "__main__":
    main()
