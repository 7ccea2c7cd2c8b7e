"""A small file, and ways to run commands on it."""

import shlex

import numpy as np
import pandas as pd
import xarray as xr
from click.testing import CliRunner
from helpers import PAPER, outcomes

import twsf_xr as tw
from twsf_xr.cli import main

NAMES = {"unit": "store", "time": "week", "outcome": "sales", "treatment": "promo"}
COLUMNS = " ".join(f"--{flag} {name}" for flag, name in NAMES.items())
READ = f"sales.csv {COLUMNS}"
PAPER_FLAGS = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in PAPER.items())


def write_sales(labels=None, **options):
    """Write sales.csv, in which stores 0 to 7 of 12 adopt in week 40, and return its panel."""
    control, treated = outcomes(**options)[1]
    store, week = np.indices(control.shape)
    promo = (store < 8) & (week >= 40)
    columns = {"store": store, "week": week, "promo": promo.astype(int)}
    columns["sales"] = np.where(promo, treated, control)
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    table["store"] = [(labels or {}).get(number, number) for number in table["store"]]
    table.to_csv("sales.csv", index=False)
    return tw.read_panel("sales.csv", **NAMES)


def run(command):
    return CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)


def success(command):
    done = run(command)
    assert done.exit_code == 0, done.output
    return done


def saved(command):
    success(f"{command} --output result.zarr --overwrite")
    return xr.open_zarr("result.zarr", chunks=None).load()


def failure(command):
    """The one line that a refused command ends with."""
    done = run(command)
    assert done.exit_code != 0 and done.stdout == ""
    *_, last = done.stderr.splitlines()
    assert last.startswith("Error: ")
    return last
