import pytest
import xarray as xr
from panel.sample_tables import (
    WEEKS,
    build,
    shops,
    warned,
)

from twsf_xr.errors import TwsfError

CLEAN = shops()


def respelled(usual, other):
    return CLEAN.assign(u=CLEAN.u.mask((CLEAN.u == usual) & (CLEAN.t >= WEEKS[35]), other))


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        *(("Ely", other) for other in ("ELY", "Ely.", "Ｅｌｙ", " Ely ", "Ely*", "<b>Ely</b>")),
        *(("St Ives", other) for other in ("St. Ives", "St-Ives", "st_ives", "St  Ives")),
        ("Évry", "Evry"),
    ],
)
def test_two_spellings_are_one_unit(usual, other):
    df = respelled(usual, other)
    panel, message = warned(df)
    assert f"{usual!r} and {other!r}" in message and "letter case" in message
    xr.testing.assert_identical(panel, build(CLEAN))
    xr.testing.assert_identical(build(df, repair="spellings"), panel)
    assert build(df, keep="spellings").sizes["unit"] == 11


@pytest.mark.parametrize(
    ("first", "second"), [("1-11", "11-1"), ("A+", "A-"), ("A", "A-"), ("1.5", "15"), ("-1", "1")]
)
def test_marks_that_carry_meaning_keep_units_apart(first, second):
    assert build(respelled("Ely", second).replace({"u": {"Ely": first}})).sizes["unit"] == 11


def test_alike_labels_with_histories_side_by_side_are_two_units():
    df = CLEAN.replace({"u": {"Fife": "ELY"}})
    assert build(df[(df.t != WEEKS[0]) | (df.u == "Ayr")]).sizes["unit"] == 10


def test_adoption_finds_a_unit_under_another_spelling():
    panel = build(CLEAN, adoption={"st. ives": WEEKS[9]})
    assert panel["adopted"].dropna("unit")["unit"].values.tolist() == ["St Ives"]
    with pytest.raises(TwsfError, match="Did you mean 'Derby'"):
        build(CLEAN, adoption={"Darby": WEEKS[9]})


@pytest.mark.parametrize(
    ("usual", "other"), [("Ely", "Ely Centre"), ("Derby", "Darby"), ("St Ives", "Saint Ives")]
)
def test_a_renamed_unit_is_asked_about(usual, other):
    df = respelled(usual, other)
    panel, message = warned(df)
    assert f"{usual!r} and {other!r}" in message and panel.sizes["unit"] == 11
    xr.testing.assert_identical(build(df, repair="renames"), build(CLEAN))


@pytest.mark.parametrize(("closed", "opened"), [("Ely", "York"), ("Shop 12", "Shop 13")])
def test_a_unit_may_open_as_another_closes(closed, opened):
    df = respelled("Ely", opened).replace({"u": {"Ely": closed}})
    assert build(df, repair="all").sizes["unit"] == 11
