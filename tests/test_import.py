"""Importing the package leaves the session as it was."""

import json
import subprocess
import sys

import pytest

# The dependencies come first: what they do to each other is not ours.
PROBE = """
import copy, json, sys, warnings
import dask, dask.array, distributed, numpy, pandas, scipy.linalg, scipy.special, xarray, zarr
import threadpoolctl

def pandas_options(group):
    values = {name: getattr(group, name) for name in dir(group)}
    return {k: pandas_options(v) if type(v) is type(group) else v for k, v in values.items()}

def options():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some of pandas' options are deprecated
        of_pandas = pandas_options(pandas.options)
    return {
        "xarray": dict(xarray.get_options()),
        "dask": copy.deepcopy(dask.config.config),
        "zarr": copy.deepcopy(zarr.config.config),
        "pandas": of_pandas,
        "numpy": (numpy.geterr(), numpy.get_printoptions(), numpy.random.get_state()[1].tolist()),
        "blas": {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()},
        "warnings": (list(warnings.filters), warnings.showwarning, warnings.formatwarning),
    }

before = options()
import twsf_xr, twsf_xr.cli
after = options()
changed = [name for name in before if before[name] != after[name]]
print(json.dumps({"changed": changed, "modules": list(sys.modules)}))
"""


@pytest.fixture(scope="module")
def imported():
    done = subprocess.run([sys.executable, "-c", PROBE], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_no_global_option_changes(imported):
    assert imported["changed"] == []


@pytest.mark.parametrize("module", ["matplotlib", "openpyxl", "xlrd"])
def test_optional_packages_wait_until_they_are_needed(imported, module):
    assert module not in imported["modules"]
