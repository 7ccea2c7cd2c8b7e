"""Two-Way Synthetic Forecasting on labelled panels. Importing it adds the ``.twsf`` accessor."""

from twsf_xr import accessor as _accessor  # noqa: F401
from twsf_xr._version import __version__
from twsf_xr.api.backtest import backtest
from twsf_xr.api.design import design
from twsf_xr.api.diagnose import diagnose
from twsf_xr.api.effect import effect
from twsf_xr.api.forecast import forecast
from twsf_xr.api.impact import impact
from twsf_xr.api.power import power
from twsf_xr.api.rank import rank
from twsf_xr.api.tune import tune
from twsf_xr.errors import InfeasibleError, TwsfError, TwsfWarning
from twsf_xr.io.files.read import read_panel
from twsf_xr.io.stores.panels import append_panel, open_panel, save_panel, update_panel
from twsf_xr.panel.build import from_array, from_frame
from twsf_xr.panel.example import example_panel, example_truth
from twsf_xr.report.frame import left_out, to_frame
from twsf_xr.report.page.save import save_report
from twsf_xr.report.plots.plot import plot
from twsf_xr.report.text.summary import summary
from twsf_xr.study.simulate import simulate
from twsf_xr.study.sweep import sweep

__all__ = [
    "InfeasibleError",
    "TwsfError",
    "TwsfWarning",
    "__version__",
    "append_panel",
    "backtest",
    "design",
    "diagnose",
    "effect",
    "example_panel",
    "example_truth",
    "forecast",
    "from_array",
    "from_frame",
    "impact",
    "left_out",
    "open_panel",
    "plot",
    "power",
    "rank",
    "read_panel",
    "save_panel",
    "save_report",
    "simulate",
    "summary",
    "sweep",
    "to_frame",
    "tune",
    "update_panel",
]
