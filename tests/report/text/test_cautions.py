"""What a summary warns of, and the ways out that it names."""

import numpy as np
import pytest
from helpers import small_panel, with_values
from report import report_builders as build
from report.report_cases import result_of
from report.report_helpers import cells, prose

import twsf_xr as tw


def test_failures_flags_and_fills_are_counted():
    panel = with_values(small_panel(), np.nan, unit="u08")
    panel = with_values(panel, np.nan, unit=["u00", "u09"], time=[3, 4])
    result = panel.twsf.forecast(7, model="twsf")
    result["flags"][:] = ["", "poor fit", "poor fit, weak factor", ""]
    text = prose(result)
    assert "No estimate for 1 of 4 units (u08): too few outcomes before adoption." in text
    assert "Poor fit, in 2 of 4 units (u09 and u10). The adopters do not reproduce" in text
    assert "Weak factor, in 1 of 4 units (u10)." in text
    assert "2 of the adopters' and up to 2 of a unit's own" in text
    assert "No estimate for the one unit" in prose(result.sel(unit="u08"))


def test_plugin_intervals_come_with_a_caution():
    assert "often too narrow" in prose(result_of("vector"))
    assert "often too narrow" not in prose(result_of("forecast"))


def test_an_outcome_that_ends_early_is_named_with_its_way_out():
    panel = with_values(small_panel(), np.nan, time=slice(114, None))
    text = prose(build.as_released(panel.twsf.forecast(3)))
    assert (
        "no outcome in the last 6 periods" in text and "last time that has outcomes is 113" in text
    )
    assert "ends before the file does" in text and "set `origin` to 113." in text
    assert "set `origin` to 113." in prose(panel.twsf.forecast(3, model="launch"))


def test_donors_that_adopted_at_once_are_warned_of():
    words = "too nearly at once to tell time since launch"
    at_once = result_of("forecast").assign(twsf_weight=0.5, weighed_on="held-out donors")
    assert words in prose(at_once) and words not in prose(at_once.assign(twsf_weight=0.0))
    assert words not in prose(at_once.assign(weighed_on="launches"))


@pytest.mark.parametrize(
    ("flag", "advice"), [("time transport", "Shorten the horizon"), ("odd one", "Plot these")]
)
def test_a_flag_comes_with_something_to_do(flag, advice):
    (caution,) = tw.summary(build.known_effect().assign(flags=("unit", ["", flag, ""]))).cautions
    assert caution.startswith(f"{flag.capitalize()}, in 1 of 3 units (b).") and advice in caution


def test_advice_leaves_out_what_is_in_use():
    flagged = build.known_effect().assign(flags=("unit", ["explosive rule, time transport"] * 3))
    assert all(way in prose(flagged) for way in ("use damping", "try model='auto'"))
    text = prose(flagged.assign_attrs(model="auto", steps="scaling, damping"))
    assert "damping" not in text and "model=" not in text and "Shorten the horizon." in text


@pytest.mark.parametrize(
    ("flagged", "words"), [(0, "no problem."), (1, "with the whole"), (5, "with care")]
)
def test_trust_goes_by_how_many_units_are_flagged(flagged, words):
    flags = ["drifted"] * flagged + [""] * (20 - flagged)
    assert (
        words in tw.summary(build.known_effect(units=range(20)).assign(flags=("unit", flags))).trust
    )


def test_values_that_were_replaced_are_counted():
    assert "took 2 values to be wrong" in prose(build.known_effect().assign(n_mended=2))
    assert not tw.summary(build.known_effect().assign(n_mended=0)).cautions


def test_a_flag_that_all_share_is_said_once_and_in_the_summarys_own_words():
    flags = ["unusual trait", "unusual trait, drifted", "unusual trait"]
    effect = build.known_effect().assign(flags=("unit", flags))
    assert cells(effect)["warnings"] == ["", "drifted", ""]
    assert "The unit is in a category that no adopter is in" in prose(effect)


def test_effects_that_multiply_a_logarithm_are_warned_of():
    effect = build.known_effect().assign(transform="log")
    assert "transform=None" in tw.summary(effect, in_logs=True).cautions[0]
    assert not tw.summary(effect.assign(transform="none"), in_logs=True).cautions
    assert not tw.summary(effect).cautions
