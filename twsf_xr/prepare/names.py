"""Labels for messages and records, small enough to send with every task."""

from dataclasses import dataclass

import pandas as pd

from twsf_xr.numerics.arrays import Ints, Span
from twsf_xr.panel.calendar import Calendar
from twsf_xr.panel.layout import Layout


@dataclass(frozen=True)
class Names:
    """Of a few sorted units, since a panel may have a million units."""

    calendar: Calendar
    positions: Ints
    labels: pd.Index

    @classmethod
    def of_units(cls, layout: Layout, units: Ints) -> "Names":
        return cls(layout.calendar, units, layout.units[units])

    def of(self, units: Ints) -> list[object]:
        return self.labels[self.positions.searchsorted(units)].tolist() if len(units) else []

    def span(self, span: Span) -> str:
        return f"{self.calendar.show(span[0])} to {self.calendar.show(span[1] - 1)}"
