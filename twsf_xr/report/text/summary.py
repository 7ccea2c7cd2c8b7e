"""``summary``: a result in words."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from twsf_xr.report.percentages import with_logs
from twsf_xr.report.periods import with_period
from twsf_xr.report.results import kind_of, require_rows
from twsf_xr.report.text.backtest import summarise_backtest
from twsf_xr.report.text.design import summarise_design
from twsf_xr.report.text.diagnosis import summarise_diagnosis
from twsf_xr.report.text.document import MOST_ROWS_IN_A_FILE, Summary
from twsf_xr.report.text.forecast import summarise_forecast
from twsf_xr.report.text.impact import summarise_impact
from twsf_xr.report.text.panel import summarise_panel
from twsf_xr.report.text.power import summarise_power
from twsf_xr.report.text.sweep import summarise_sweep
from twsf_xr.report.text.tuning import summarise_tuning

_WRITERS: dict[str, Callable[..., Summary]] = {
    "diagnosis": summarise_diagnosis,
    "tuning": summarise_tuning,
    "backtest": summarise_backtest,
    "sweep": summarise_sweep,
    "impact": summarise_impact,
    "power": summarise_power,
    "design": summarise_design,
}


def summary(result: xr.Dataset | xr.DataArray, *, in_logs: bool | None = None) -> Summary:
    """Give a result's answer, how sure it is, what to beware of and how it was made.

    Parameters
    ----------
    result
        From any analysis, whole or selected. If it is lazy, what the summary needs is computed
        once, here. Or a panel, to see its units, calendar, adopters, gaps and anything suspicious.
    in_logs
        Whether the outcome is already a natural logarithm. An effect is then given as the
        percentage that it stands for, so that -0.04 is a fall of 3.9%.

    Returns
    -------
    Summary
        A few sentences and a short table. It prints as text within 100 columns, and shows as
        HTML in a notebook.

    Examples
    --------
    >>> import twsf_xr as tw
    >>> tw.example_panel().twsf.forecast(14).twsf.summary().title
    'Forecast of sales with the policy'
    """
    if isinstance(result, xr.DataArray) and {"time", "state"} <= set(result.dims):
        return summarise_panel(result)
    ready = for_people(result, in_logs=in_logs)
    return _WRITERS.get(ready.attrs["kind"], summarise_forecast)(ready)


def in_full(result: xr.Dataset) -> Summary:
    """Of a result ``for_people``, with the longer tables that a file has room for."""
    write = _WRITERS.get(result.attrs["kind"], summarise_forecast)
    if write in (summarise_forecast, summarise_impact, summarise_power):
        return write(result, MOST_ROWS_IN_A_FILE)
    return write(result)


def for_people(
    result: Any, panel: xr.DataArray | None = None, in_logs: bool | None = None
) -> xr.Dataset:
    """A checked result that knows what to call its periods, and whether it is in logs."""
    kind_of(result)
    require_rows(result)
    return with_logs(with_period(result, panel), in_logs)
