"""Where times fall on a calendar that is carried on past the panel's end."""

from dataclasses import replace

import numpy as np
import pandas as pd

from twsf_xr.errors import TwsfError
from twsf_xr.numerics.arrays import Ints
from twsf_xr.panel.calendar import Calendar
from twsf_xr.panel.layout import NEVER


def future_positions(calendar: Calendar, labels: pd.Series, horizon: int) -> Ints:
    """The first period that starts at or after each label, as for a unit's adoption.

    One that lies beyond any horizon from the panel's end is ``NEVER``.
    """
    longer = replace(calendar, times=pd.Index(calendar.extended(horizon + 1)))
    codes, distinct = pd.factorize(labels)
    return np.array([_position(longer, label) for label in distinct], int)[codes]


def _position(calendar: Calendar, label: object) -> int:
    try:
        return calendar.window(slice(label, None), "schedule")[0] or 0
    except TwsfError as error:
        if "out of range" not in str(error):
            raise
    if calendar.times.dtype.kind == "M":
        return NEVER if pd.Timestamp(str(label)).tz_localize(None) > calendar.times[0] else 0
    return NEVER if float(str(label)) > calendar.times[0] else 0
