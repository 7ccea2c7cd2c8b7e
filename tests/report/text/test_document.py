"""How a summary is set, as text and as HTML."""

import pytest
from helpers import PAPER, small_panel
from report.report_cases import MARKUP, marked_up, result_of
from report.report_helpers import Page, cells

import twsf_xr as tw


def test_markup_stays_text():
    summary = marked_up().twsf.forecast(3, **PAPER).twsf.summary()
    page = Page(summary._repr_html_())
    assert not page.tags & {"b", "i"} and MARKUP[0] in page.texts
    assert "\x1b" not in str(summary) and r"\x1b[31mred\nline" in str(summary)


def test_wide_and_long_labels_fit_and_line_up():
    labels = ["東京", "x" * 300 + "1", "x" * 300 + "2", "e\u0301"]
    result = result_of("effect").assign_coords(unit=labels)
    flags = "poor fit, weak factor, persistent errors"
    result["flags"] = result["flags"].copy(data=[flags, "", flags, flags])
    lines = str(tw.summary(result)).splitlines()
    assert max(len(line.replace("\u0301", "")) for line in lines) <= 100
    wide, narrow = (next(x for x in lines if x[3:].startswith(labels[i])) for i in (0, 3))
    assert wide.index("poor") + 2 == narrow.index("poor") - 1


@pytest.mark.parametrize("scale", [1e-12, 1e-4, 1e7, 1e20])
def test_numbers_keep_their_digits_at_any_scale(scale):
    result = (small_panel() * scale).twsf.forecast(3, targets=["u08"], **PAPER)
    assert float(cells(result)["forecast"][-1].replace(",", "")) == pytest.approx(
        result.estimate[0, -1].item(), rel=0.01, abs=0
    )


def test_long_names_that_differ_only_in_the_middle_stay_apart():
    names = [f"Supercenter number {i} on the north-eastern ring road" for i in (11, 12, 20, 31)]
    shown = cells(result_of("effect").assign_coords(unit=names))["unit"]
    assert len(set(shown)) == 4 and max(map(len, shown)) <= 40
