"""``summary``: a result in words."""

from typing import Any

import xarray as xr

from twsf_xr.report.results import kind_of, require_rows
from twsf_xr.report.text.backtest import summarise_backtest
from twsf_xr.report.text.diagnosis import summarise_diagnosis
from twsf_xr.report.text.document import Summary
from twsf_xr.report.text.forecast import summarise_forecast
from twsf_xr.report.text.impact import summarise_impact
from twsf_xr.report.text.panel import summarise_panel
from twsf_xr.report.text.power import summarise_power
from twsf_xr.report.text.sweep import summarise_sweep
from twsf_xr.report.text.tuning import summarise_tuning

_WRITERS = {
    "diagnosis": summarise_diagnosis,
    "tuning": summarise_tuning,
    "backtest": summarise_backtest,
    "sweep": summarise_sweep,
    "impact": summarise_impact,
    "power": summarise_power,
}


def summary(result: xr.Dataset | xr.DataArray) -> Summary:
    """Say what a result is of, what it rests on, how sure it is and what to beware of.

    Parameters
    ----------
    result
        From ``forecast``, ``effect``, ``rank``, ``tune``, ``diagnose``, ``backtest`` or ``sweep``,
        whole or selected. If it is lazy, what the summary needs is computed once, here. Or a
        panel, to see its units, calendar, adopters, gaps and anything suspicious.

    Returns
    -------
    Summary
        A few sentences and a short table. It prints as text within 100 columns, and shows as
        HTML in a notebook.

    Examples
    --------
    >>> import twsf_xr as tw
    >>> tw.example_panel().twsf.forecast(14).twsf.summary().title
    "Forecast of sales under 'treated'"
    """
    if isinstance(result, xr.DataArray) and {"time", "state"} <= set(result.dims):
        return summarise_panel(result)
    return _summarise_result(result)


def _summarise_result(result: Any) -> Summary:
    write = _WRITERS.get(kind_of(result), summarise_forecast)
    require_rows(result)
    return write(result)
