"""One small table, in the forms that the tests of readers start from."""

import pandas as pd

from twsf_xr.panel.build import from_frame

NAMES = {"unit": "store", "time": "date", "outcome": "sales"}


LONG = NAMES | {"treatment": "promo"}


DAYS = pd.date_range("2020-12-29", periods=5)


OPENED = {"NA": DAYS[2], "São Paulo": DAYS[3]}


TABLE = pd.DataFrame(
    [
        (store, day, 900.25 + 700 * i + t, int(day >= OPENED.get(store, pd.Timestamp.max)))
        for i, store in enumerate(["04013", "NA", "São Paulo"])
        for t, day in enumerate(DAYS)
    ],
    columns=["store", "date", "sales", "promo"],
)


WIDE = TABLE.pivot(index="store", columns="date", values="sales")


PANEL = from_frame(TABLE, **LONG)


CSV = TABLE.to_csv(index=False, lineterminator="\n")


HEADER, _, ROWS = CSV.partition("\n")


def with_sales(write, **options):
    return TABLE.assign(sales=TABLE.sales.map(write)).to_csv(index=False, **options)


def one_store(*cells, sep=";"):
    rows = [("store", "date", "sales"), *(("a", str(t), cell) for t, cell in enumerate(cells))]
    return "\n".join(map(sep.join, rows))
