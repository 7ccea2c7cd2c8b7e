from pathlib import Path

import pytest
from cli_helpers import failure, success
from panel.sample_tables import MONTHS, WEEKS, shops

CLEAN = shops()
COLUMNS = "--unit u --time t --outcome y --treatment d"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def checked(df, flags=COLUMNS):
    df.to_csv("sales.csv", index=False)
    done = success(f"check sales.csv {flags}")
    assert "Warning" not in done.stderr
    return " ".join(done.stdout.split())


def test_a_clean_file_is_described_and_drawn():
    text = checked(CLEAN, f"{COLUMNS} --plot who.png")
    assert "10 units over 50 weeks" in text and "Nothing looks suspicious" in text
    assert Path("who.png").read_bytes().startswith(b"\x89PNG")


def test_each_doubt_is_told_once_with_its_flag():
    late = CLEAN.t >= WEEKS[40]
    df = CLEAN.assign(
        y=CLEAN.y.mask(late & (CLEAN.u == "Bath"), 0),
        u=CLEAN.u.mask(late & (CLEAN.u == "Ely"), "ELY"),
    )
    text = checked(df)
    assert text.count("--repair zeros") == text.count("--repair spellings") == 1
    assert "Nothing looks suspicious" in checked(df, f"{COLUMNS} --repair zeros,spellings")


def test_a_repeal_is_refused_with_the_flag_that_cuts_it():
    df = CLEAN.assign(d=CLEAN.d.mask(CLEAN.index == 45, 0))
    assert "'Ayr' from 2022-11-14" in checked(df, f"{COLUMNS} --reversals cut")
    assert "--reversals cut" in failure(f"check sales.csv {COLUMNS}")


def test_a_key_may_be_repeated():
    df = shops(MONTHS).assign(
        year=lambda df: df.t.dt.year, month=lambda df: df.t.dt.month, land="UK"
    )
    text = checked(df, "--unit land --unit u --time year --time month --outcome y")
    assert "UK / Ayr" in text and "every month" in text and "--treatment or --adoption" in text


def test_a_folder_may_be_parquet_or_a_store():
    CLEAN.to_parquet("parts", partition_cols=["u"])
    success(f"convert parts store {COLUMNS}")
    assert success("check store").stdout == success(f"check parts {COLUMNS}").stdout
