"""A forecast leaves the user in charge of BLAS's threads."""

import subprocess
import sys

# In a process of its own, since a limit that another test holds would decide the outcome.
SCRIPT = """
import twsf_xr as tw
from threadpoolctl import threadpool_info, threadpool_limits

def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

settings = {"lags": 8, "unit_rank": 3, "time_rank": 4, "inference": "plugin"}
lazy = tw.forecast(tw.example_panel().chunk(unit=10), 3, **settings)
lazy.compute()
seen = [threads()]
for limit in (3, 1):
    with threadpool_limits(limit):
        seen.append(threads())
        lazy.compute()
        seen.append(threads())
    seen.append(threads())
print(seen[1:] == [{3}, {3}, seen[0], {1}, {1}, seen[0]] or seen)
"""


def test_a_limit_holds_whatever_was_computed_before_it_or_inside_it(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).strip() == "True"


IN_MEMORY = """
import twsf_xr as tw
from twsf_xr.engine import fitting
from threadpoolctl import threadpool_info, threadpool_limits

def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

def last_value(history, horizon):
    inside.update(threads())
    return history[:, -1:].repeat(horizon, axis=1)

inside, panel, before = set(), tw.example_panel(), threads()
tw.forecast(panel, 3, model="launch", baseline=last_value)
seen = [set(inside), threads()]
try:
    tw.forecast(panel, 3, model="launch", baseline=lambda history, horizon: 1 / 0)
except ZeroDivisionError:
    seen.append(threads())
with threadpool_limits(3):
    tw.forecast(panel, 3, model="launch", baseline=last_value)
    seen.append(threads())
fit_case = fitting.fit_case
fitting.fit_case = lambda *args: seen.append(threads()) or fit_case(*args)
for fitting._LARGE_FIT in (10**9, 0):
    tw.forecast(panel, 3, lags=8, unit_rank=3, time_rank=4, inference="plugin")
print(seen == [{1}, before, before, {3}, {1}, before] and threads() == before or seen)
"""


def test_a_small_fit_in_memory_has_one_thread_and_gives_the_rest_back(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert subprocess.check_output([sys.executable, "-c", IN_MEMORY], text=True).strip() == "True"
