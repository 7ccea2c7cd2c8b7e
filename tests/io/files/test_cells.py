import numpy as np
import pytest
from sample_files import (
    NAMES,
    one_store,
)

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.read import read_panel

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
        (one_store("1", "", "n/a", "#DIV/0!"), {}, [1, np.nan, np.nan, np.nan]),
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


@pytest.mark.parametrize("cell", ["12 k", "1.2m", "3 bn", "3 B", "95p", "5 (m)", "<5"])
def test_a_multiplier_is_not_taken_for_a_flag(cell, save):
    with pytest.raises(TwsfError, match="not a number"):
        read_panel(save(one_store(cell, "4")), **NAMES)
