"""The time and the memory that reading takes, and how soon an absurd file is refused."""

import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from harness import TIMES, Row, Table, compared, quickest

from twsf_xr import TwsfError, from_frame, read_panel

DAYS = pd.date_range("2023-01-01", periods=250)
LONG = {"unit": "store", "time": "date", "outcome": "sales", "treatment": "promo"}


def sales(rows: int) -> pd.DataFrame:
    store, day = np.divmod(np.arange(rows), len(DAYS))
    return pd.DataFrame(
        {
            "store": [f"store {number}" for number in store],
            "date": DAYS[day],
            "sales": np.random.default_rng(0).lognormal(7, 1, rows).round(2),
            "promo": ((store % 5 == 0) & (day >= 200)).astype(int),
        }
    )


def long_csv(table: pd.DataFrame, path: Path) -> None:
    table.to_csv(path, index=False)


def wide_csv(table: pd.DataFrame, path: Path) -> None:
    table.pivot(index="store", columns="date", values="sales").to_csv(path)


def refusal(path: Path) -> None:
    with suppress(TwsfError):
        read_panel(path, **LONG)
        raise AssertionError("An absurd file was accepted.")


def memory(path: Path, arguments: dict[str, str]) -> Row:
    """The most that a fresh process holds while it reads, beyond what it held before. For Linux."""
    code = f"""
import re, pyarrow.csv, twsf_xr
def held(kind):
    return 1024 * int(re.search(kind + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
before = held("VmRSS")
panel = twsf_xr.read_panel({str(path)!r}, **{arguments})
print(held("VmHWM") - before, panel.size // 2)
"""
    taken, values = map(int, subprocess.check_output([sys.executable, "-c", code]).split())
    size = path.stat().st_size
    return f"{size / 1e6:.0f}", f"{taken / size:.1f}", f"{taken / values:.0f}"


def packed_zeros(path: Path) -> None:
    batch = pa.record_batch({"sales": np.zeros(2**23)})
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_file(path, batch.schema, options=options) as file:
        for _ in range(64):
            file.write(batch)


def checks(units: int = 1_000_000, periods: int = 20) -> Row:
    unit, time = np.divmod(np.arange(units * periods), periods)
    counts = np.random.default_rng(0).poisson(2, units * periods)
    table = pd.DataFrame({"unit": unit, "time": time, "count": counts})
    build = partial(from_frame, table, unit="unit", time="time", outcome="count")
    checked, unchecked = quickest(build, partial(build, keep="all"), rounds=2)
    work = f"{units:,} units × {periods}, with the checks for suspicious values against without"
    return compared(work, checked, unchecked)


def run() -> list[Table]:
    small, large = sales(100_000), sales(1_000_000)
    formats = [
        ("a long CSV", long_csv, LONG),
        ("a wide CSV", wide_csv, {"unit": "store"}),
        ("Parquet", pd.DataFrame.to_parquet, LONG),
    ]
    rows, refusals = [TIMES], [("refused", "seconds")]
    memories = [("10,000,000 values in", "MB on disk", "memory over that", "bytes a value")]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sales"
        for name, write, arguments in formats:
            times = []
            for table in (small, large):
                write(table, path)
                times += quickest(partial(read_panel, path, **arguments), rounds=3)
            rows.append(compared(f"1,000,000 values in {name}, against 100,000", *times[::-1]))
        long_csv(small, path)
        path.write_text(path.read_text().replace("2023", "2920", 1))
        measured = f"{quickest(partial(refusal, path))[0]:.2f}"
        refusals.append(("100,000 rows with a date in 2920", measured))
        packed_zeros(path)
        measured = f"{quickest(partial(refusal, path))[0]:.3f}"
        refusals.append(("A Feather file that unpacks to 4 GiB", measured))
        largest = sales(10_000_000)
        for name, write, arguments in formats[:2]:
            write(largest, path)
            memories.append((name, *memory(path, arguments)))
    return [[*rows, checks()], memories, refusals]
