import numpy as np
import pandas as pd
import pytest
from panel.sample_tables import (
    MONTHS,
    NEW_YEAR,
    assert_read_as,
    panel_over,
)

from twsf_xr.errors import TwsfError


@pytest.mark.parametrize("form", ["{}", "{}.0", " {:02} ", "week {}"])
def test_numbers_in_text_are_not_sorted_as_text(form):
    assert_read_as([form.format(n) for n in range(1, 13)], np.arange(1, 13))


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%m-%d-%y",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d-%b-%y",
        "%B %d, %Y",
        "%a, %d %B %Y",
        "%m/%d/%Y 12:00:00 AM",
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y年%m月%d日",
    ],
)
def test_days_in_text(form):
    assert_read_as(NEW_YEAR.strftime(form), NEW_YEAR)


@pytest.mark.parametrize("form", ["%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%YM%m"])
def test_months_in_text(form):
    assert_read_as(MONTHS.strftime(form), MONTHS)


def test_quarters_weeks_and_compact_dates():
    assert_read_as(["2020Q4", "Q1 2021", "2021-q2"], pd.date_range("2020-10", periods=3, freq="QS"))
    assert_read_as(["2020-W53", "2021-W01"], pd.to_datetime(["2020-12-28", "2021-01-04"]))
    assert_read_as(NEW_YEAR.strftime("%Y%m%d").astype(int), NEW_YEAR)
    assert_read_as(MONTHS.to_period(), MONTHS)


@pytest.mark.parametrize(
    ("labels", "message", "settled", "times"),
    [
        (MONTHS.strftime("%d/%m/%Y"), "ambiguous.*dayfirst", {"dayfirst": True}, MONTHS),
        (MONTHS.strftime("%m/%d/%Y"), "ambiguous.*dayfirst", {"dayfirst": False}, MONTHS),
        (NEW_YEAR.strftime("%y/%m/%d"), "year is amb", {"date_format": "%y/%m/%d"}, NEW_YEAR),
        (MONTHS.strftime("%Y%m").astype(int), "'%Y%m'", {"date_format": "%Y%m"}, MONTHS),
    ],
)
def test_ambiguity_names_the_argument_that_settles_it(labels, message, settled, times):
    with pytest.raises(TwsfError, match=message):
        panel_over(labels)
    assert_read_as(labels, times, **settled)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["13/01/2021", "01/14/2021"], "mixes"),
        (["2021-02-28", "2021-02-30"], "Cannot read '2021-02-30'"),
        (["1", "2", "Later"], "Cannot read 'Later'"),
        (["Jan-21", "Jan-22"], "date_format"),
        ([1.5, 2.5], "whole numbers"),
        ([*pd.date_range("2021-01-04", periods=9, freq="7D"), "2021-01-12"], "no regular"),
        (["2021-03-28T00:00+01:00", "2021-03-29T00:00+02:00"], "timezone"),
    ],
)
def test_bad_times_are_refused(labels, message):
    with pytest.raises(TwsfError, match=message):
        panel_over(labels)
