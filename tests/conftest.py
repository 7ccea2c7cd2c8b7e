import os
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from distributed import Client, LocalCluster
from hypothesis import settings

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# Reading depends most on the versions of pandas and NumPy, and its cases are quick.
NEVER_THINNED = ("tests/io/files/", "tests/panel/", "tests/prepare/")


def pytest_addoption(parser):
    parser.addoption(
        "--thin", action="store_true", help="run one case of each test, and none that is slow"
    )


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--thin"):
        return
    # The last case is kept, since that is the one on S3 where there is one.
    last = {item.nodeid.partition("[")[0]: item for item in items}
    items[:] = [
        item
        for item in items
        if not item.get_closest_marker("slow")
        and (item.nodeid.startswith(NEVER_THINNED) or last[item.nodeid.partition("[")[0]] is item)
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
    """Two worker processes that talk TCP on loopback."""
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
    ) as running:
        yield running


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
