import numpy as np
import pandas as pd
import pytest
from panel.sample_tables import (
    MONTHS,
    NEW_YEAR,
    assert_read_as,
    panel_over,
)

from twsf_xr.errors import TwsfError, TwsfWarning

QUARTERS = pd.date_range("2008-07-01", periods=14, freq="QS")
MONDAYS = pd.date_range("2020-11-02", periods=70, freq="7D")
EARLY_MONTHS = pd.date_range("2008-06-01", periods=30, freq="MS")


def numbers(times, form):
    return times.strftime(form).astype(int)


@pytest.mark.parametrize(
    ("labels", "date_format", "times"),
    [
        (numbers(MONTHS, "%y%m"), "%y%m", MONTHS),
        (numbers(EARLY_MONTHS, "%y%m"), "%y%m", EARLY_MONTHS),
        (numbers(MONTHS, "%m%Y"), "%m%Y", MONTHS),
        (MONTHS.strftime("%Y.%m").astype(float), "%Y.%m", MONTHS),
        (MONTHS.strftime("%Y.%m"), "%Y.%m", MONTHS),
        (QUARTERS.year * 100 + QUARTERS.quarter, "%Y%q", QUARTERS),
        (QUARTERS.year * 10 + QUARTERS.quarter, "%Y%q", QUARTERS),
        (QUARTERS.year + QUARTERS.quarter / 10, "%Y.%q", QUARTERS),
        ([20182, 20191, 20192, 20201], "%Y%h", pd.date_range("2018-07", periods=4, freq="6MS")),
        (numbers(MONDAYS, "%G%V"), "%G%V", MONDAYS),
        (numbers(MONDAYS, "%Y%W"), "%Y%W", MONDAYS),
        (numbers(NEW_YEAR, "%Y%j"), "%Y%j", NEW_YEAR),
        (numbers(NEW_YEAR, "%y%m%d"), "%y%m%d", NEW_YEAR),
        (numbers(NEW_YEAR, "%d%m%Y"), "%d%m%Y", NEW_YEAR),
    ],
)
def test_a_code_is_told_its_format(labels, date_format, times):
    with pytest.raises(TwsfError, match=f"Pass date_format='{date_format}'"):
        panel_over(labels)
    assert_read_as(labels, times, date_format=date_format)


@pytest.mark.parametrize(
    "years",
    [
        range(1901, 1913),
        range(1895, 2015, 5),
        [2001, 2002, 2003, 2004, 2010, 2011, 2012],
        [*range(1, 13), *range(20, 40)],
    ],
)
def test_plain_numbers_are_no_codes(years):
    assert panel_over(list(years))["time"][-1] == years[-1]


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (QUARTERS.year + (QUARTERS.quarter - 1) / 4, QUARTERS),
        (QUARTERS.year + (QUARTERS.quarter - 0.5) / 4, QUARTERS),
        (
            [
                f"{y + (q - 1) / 4}".replace(".", ",")
                for y, q in zip(QUARTERS.year, QUARTERS.quarter, strict=True)
            ],
            QUARTERS,
        ),
        (np.round(MONTHS.year + (MONTHS.month - 1) / 12, 2), MONTHS),
        (np.round(MONTHS.year + (MONTHS.month - 0.5) / 12, 3), MONTHS),
        (MONTHS.strftime("%Y_%m"), MONTHS),
        *(
            (QUARTERS.to_period().strftime(form), QUARTERS)
            for form in ("%qQ%Y", "%Y-T%q", "Q%q-%y", "%Y Quarter %q", "%yQ%q", "%qQ%y", "%Y Q0%q")
        ),
        (["2020-S2", "2021H1", "H2 2021"], pd.date_range("2020-07", periods=3, freq="6MS")),
        (MONDAYS.strftime("Week %V, %G"), MONDAYS),
    ],
)
def test_a_plain_period_needs_no_format(labels, times):
    assert_read_as(labels, times)


def test_adoption_is_read_as_the_times_are():
    years = QUARTERS.year + (QUARTERS.quarter - 1) / 4
    for given, expected in ((2010, "2010-01"), (2010.5, "2010-07"), ("2010Q2", "2010-04")):
        assert panel_over(years, adoption={"a": given})["adopted"] == pd.Timestamp(expected)


def weeks_of(form, **counts):
    return [form.format(year[1:], n + 1) for year, count in counts.items() for n in range(count)]


@pytest.mark.parametrize(
    ("form", "options"), [("{}-W{:02}", {}), ("{}{:02}", {"date_format": "%Y%W"})]
)
def test_a_week_53_that_the_year_lacks(form, options):
    labels = weeks_of(form, y2014=53, y2015=5)
    with pytest.raises(TwsfError, match="date_format='weeks'"):
        panel_over(labels, **options)
    mondays = pd.date_range("2013-12-30", periods=58, freq="7D")
    assert_read_as(labels, mondays, date_format="weeks")
    assert (
        panel_over(labels, date_format="weeks", adoption={"a": labels[55]})["adopted"]
        == mondays[55]
    )


def test_a_week_53_that_the_data_lacks():
    labels = weeks_of("{}w{}", y2015=52, y2016=5)
    with pytest.warns(TwsfWarning, match="no week 53 in 2015"):
        panel_over(labels)
    assert panel_over(labels, allow_gaps=True).sizes["time"] == 58
    assert_read_as(labels, pd.date_range("2014-12-29", periods=57, freq="7D"), date_format="weeks")


def test_coded_weeks_that_fit_no_standard_are_told_to_follow_one_another():
    with pytest.raises(TwsfError, match="Pass date_format='weeks'"):
        panel_over(list(map(int, weeks_of("{}{:02}", y2014=53, y2015=5))))


def test_other_periods_of_a_year_are_not_taken_for_numbers():
    with pytest.raises(TwsfError, match="join a year to the number of a period"):
        panel_over(list(map(int, weeks_of("{}{:02}", y2018=13, y2019=13, y2020=13))))


def test_a_year_that_spans_two_is_the_one_in_which_it_starts():
    labels = ["2010/11", "2011/12", "2012/13"]
    assert_read_as(labels, [2010, 2011, 2012])
    assert panel_over(labels, adoption={"a": "2011/12"})["adopted"] == 2011
    assert_read_as(labels[:2], [2010, 2011], date_format="number")
