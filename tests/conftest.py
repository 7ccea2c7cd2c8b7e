import os
from itertools import groupby, islice
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from distributed import Client, LocalCluster
from hypothesis import settings

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# Reading depends most on the versions of pandas and NumPy, and its tests are quick.
READING = ("tests/io/files/", "tests/panel/")
NOT_QUICK = ("tests/cli/", "tests/manual/", "tests/report/page/", "tests/report/plots/")
_clusters = []


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="three fast tests of each file of the core"
    )
    parser.addoption("--thin", action="store_true", help="the sample that runs on other versions")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        core = [item for item in items if not item.nodeid.startswith(NOT_QUICK)]
        items[:] = first_of_each_file(fast_cases(core), 3)
    elif config.getoption("--thin"):
        items[:] = sample_for_versions(items)
    # A file's tests share fits, so they stay on one worker, as do all that share the cluster.
    # Long files go first, so that the workers end together.
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: (not uses(item, "cluster"), item.path not in slow))
    for item in items:
        group = "cluster" if uses(item, "cluster") else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))


def pytest_runtest_teardown(nextitem):
    if _clusters and not uses(nextitem, "cluster"):
        _clusters.pop().close()


def uses(item, *fixtures):
    return not set(fixtures).isdisjoint(getattr(item, "fixturenames", ()))


def fast_cases(items):
    """The first case of each test that is not slow and needs no server."""
    first = {}
    for item in items:
        on_s3 = hasattr(item, "callspec") and item.callspec.params.get("place") == "s3"
        if not (on_s3 or uses(item, "cluster", "s3") or item.get_closest_marker("slow")):
            first.setdefault(item.nodeid.partition("[")[0], item)
    return list(first.values())


def first_of_each_file(items, count):
    files = groupby(items, lambda item: item.path)
    return [item for _, own in files for item in islice(own, count)]


def sample_for_versions(items):
    """Four tests of each file on reading, the first of each other file, and those marked."""
    fast = fast_cases(items)
    chosen = set(first_of_each_file([item for item in fast if item.nodeid.startswith(READING)], 4))
    chosen |= set(first_of_each_file(fast, 1))
    return [
        item
        for item in items
        if item in chosen
        or item.get_closest_marker("versions")
        or uses(item, "statsforecast_models")
    ]


@pytest.fixture(scope="session")
def real_data():
    """The folder of real panels, which are other people's and so not in the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("TWSF_DATA", default))
    if not folder.is_dir():
        reason = f"no real data at {folder}; set TWSF_DATA to its folder"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="module")
def cluster():
    """Two worker processes that talk TCP on loopback. They serve until no next test needs them."""
    if not _clusters:
        loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
        _clusters.append(LocalCluster(n_workers=2, threads_per_worker=1, **loopback))
    _clusters[0].scheduler.transition_log.clear()  # Tests count its entries, which are capped.
    return _clusters[0]


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        yield connected


@pytest.fixture(scope="session")
def walmart(real_data):
    """The weekly ``sales`` of 45 stores as (store, week), and the ``dates`` that end the weeks."""
    table = pd.read_csv(real_data / "panels" / "walmart_weekly_sales.csv")
    sales = table.pivot(index="store", columns="week", values="sales").to_numpy()
    return SimpleNamespace(sales=sales, dates=pd.date_range("2010-02-05", periods=143, freq="7D"))
