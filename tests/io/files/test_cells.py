import numpy as np
import pandas as pd
import pytest
from sample_files import (
    NAMES,
    one_store,
)

from twsf_xr.errors import TwsfError, TwsfWarning
from twsf_xr.io.files.read import read_panel
from twsf_xr.panel.build import from_frame

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (one_store("1.234", "0.567"), {}, [1.234, 0.567]),
        (one_store("1.234", "1.234.567"), {}, [1234, 1234567]),
        (one_store("1.234", "5.678", sep=","), {}, [1.234, 5.678]),
        (one_store('"1,234"', "567", sep=","), {}, [1234, 567]),
        (one_store("1.234", "567"), {"decimal": ","}, [1234, 567]),
        (one_store("1 234,5 €", "(2,5)", "−3", "50 %"), {}, [1234.5, -2.5, -3, 0.5]),
        (one_store("1", "", "n/a", "NULL"), {}, [1, np.nan, np.nan, np.nan]),
        (one_store("1", "-", "-999.0"), {"missing": ["-", -999]}, [1, np.nan, np.nan]),
    ],
)
def test_numbers(text, options, expected, save):
    np.testing.assert_array_equal(read_panel(save(text), **NAMES, **options)[0, :, 0], expected)


@pytest.mark.parametrize(
    "flag", [" p", " bu", " bep", "e", "p", "E", "*", " (p)", " [r]", "²", " †", " [note 3]"]
)
def test_a_flag_after_a_value_is_dropped(flag, save):
    for mark in ".,":
        panel = read_panel(save(one_store(f"12{mark}3{flag}", "4")), **NAMES)
        assert panel[0, :, 0].values.tolist() == [12.3, 4]


@pytest.mark.parametrize("cell", [":", ": c", ":z", "[x]", "(D)", "(NA)", "…", ".a", r"\N"])
def test_a_withheld_value_is_missing(cell, save):
    np.testing.assert_array_equal(
        read_panel(save(one_store(cell, "4")), **NAMES)[0, :, 0], [np.nan, 4]
    )


@pytest.mark.parametrize("cell", ["12 k", "1.2m", "3 bn", "3 B", "95p", "5 (m)", "<LOD"])
def test_a_multiplier_is_not_taken_for_a_flag(cell, save):
    with pytest.raises(TwsfError, match="not a number"):
        read_panel(save(one_store(cell, "4")), **NAMES)


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("<1", 0.5),
        ("< 0,5", 0.25),
        ("≤10", 5),
        ("<1%", 0.005),
        ("Less than $5", 2.5),
        ("<-3", -3),
        (">1.000,5", 1000.5),
        ("100+", 100),
        ("10 and over", 10),
        ("=>10", 10),
        ("10 or under", 5),
        ("[<10]", 5),
        ("(<10)", 5),
    ],
)
def test_a_bound_is_kept_and_reported(cell, number, save):
    path = save(one_store(cell, "4", cell))
    frame = pd.DataFrame({"store": "a", "date": range(3), "sales": [cell, 4, cell]})
    for read, given in ((read_panel, path), (from_frame, frame)):
        with pytest.warns(TwsfWarning, match=f"2 outcome.* by a bound.* as {number}"):
            assert read(given, **NAMES)[0, :, 0].values.tolist() == [number, 4, number]
        assert read(given, **NAMES, missing=cell).count() == 1


def test_one_decimal_mark_holds_for_a_long_column(save):
    cells = ["1.234"] * 70_000 + ["2,5"]
    path = save(one_store(*cells))
    values = read_panel(path, **NAMES, date_format="number", keep="all")[0, :, 0]
    assert values[[0, -1]].values.tolist() == [1234, 2.5]
