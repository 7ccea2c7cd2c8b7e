"""Rewrite dates, however people spell them, as ISO 8601. What is ambiguous is refused."""

import re
from contextlib import suppress
from datetime import date

from twsf_xr.errors import TwsfError

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBER = {
    name[:length]: str(number)
    for number, name in enumerate(_MONTHS.split(), start=1)
    for length in (3, 4, None)
}
# The words for a part of a year, under the letter that stands for them in a shape.
_PART_WORDS = {
    "h": "h s half semester",
    "q": "q t qtr quarter quartal trimester trimestre",
    "m": "m mo month monat mois mes",
    "w": "w wk kw cw week isoweek woche semaine semana",
}
PARTS = {word: letter for letter, words in _PART_WORDS.items() for word in words.split()}
_MONTHS_IN = {"half": 6, "quarter": 3, "month": 1}
# What the numbers mean in each shape: Y is a year, n a short number and M a month's name.
_SPELLINGS = {
    shape: meaning.split()
    for meaning, shapes in {
        "year month day": "Ynn YMn Ymndn",
        "day month year": "nMY nMn",
        "month day year": "MnY Mnn nnY nnn",
        "year month": "Yn YM Ymn",
        "month year": "nY MY Mn mnY",
        "year quarter": "Yqn Ynq",
        "quarter year": "qnY nqY qnn nqn",
        "year half": "Yhn",
        "half year": "hnY nhY",
        "year week": "Ywn",
        "week year": "wnY",
    }.items()
    for shape in shapes.split()
}
_CLOCK = re.compile(
    r"(?:t|,?\s+(?:at\s+)?)(\d\d?)(:\d\d(?::\d\d(?:\.\d+)?)?)\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_DECORATION = re.compile(
    r"\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b"
    r"|(?<=\d)(?:st|nd|rd|th)\b|\bof\b|[年月日]"
)
_FIELD = re.compile(r"\d+|[^\W\d_]+")


def in_iso(texts: list[str], dayfirst: bool | None, what: str) -> tuple[list[str], bool | None]:
    """Each text in ISO form, empty if it is no date; and whether days were found to come first."""
    parts = [_split_clock(text.lower()) for text in texts]
    fields = {day: _fields(day) for day in dict(parts)}
    year_last = {day: found for day, found in fields.items() if _shape(found) in ("nnY", "nnn")}
    _check_short_years(year_last, what)
    if dayfirst is None:
        dayfirst = _days_come_first(year_last, what)
    short = {day: found for day, found in fields.items() if _shape(found) == "Mn"}
    unclear = () if _are_months_of_years(list(short.values())) else short
    days = {day: "" if day in unclear else _iso_day(fields[day], dayfirst) for day in fields}
    return [days[day] and days[day] + clock for day, clock in parts], dayfirst


def shape_of(text: str) -> str:
    """The spelling of a date that ``text`` has; empty if it has none."""
    shape = _shape(_fields(_split_clock(text.lower())[0]))
    return shape if shape in _SPELLINGS else ""


def year_and_week(text: str) -> tuple[int, int] | None:
    """Of a label such as 2021-W05, or a bare one such as 202105."""
    if bare := re.fullmatch(r"(\d{4})\W?(\d\d?)", text):
        return int(bare[1]), int(bare[2])
    parts = _parts(_fields(text.lower()))
    return (parts["year"], parts["week"]) if "week" in parts else None


def _split_clock(text: str) -> tuple[str, str]:
    if not (match := _CLOCK.search(text)):
        return text, "T00:00"
    hour, rest, half, offset = match.groups()
    hour = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    offset = "Z" if offset in ("z", "utc", "gmt") else offset or ""
    return text[: match.start()], f"T{hour:02}{rest}{offset}"


def _fields(text: str) -> list[str]:
    return _FIELD.findall(_DECORATION.sub(" ", text))


def _shape(fields: list[str]) -> str:
    def letter(field: str) -> str:
        if field.isdecimal():
            return {1: "n", 2: "n", 4: "Y"}.get(len(field), "?")
        return "M" if field in _MONTH_NUMBER else PARTS.get(field, "d" if field == "d" else "?")

    return "".join(map(letter, fields))


def _parts(fields: list[str]) -> dict[str, int]:
    numbers = [int(n) for field in fields if (n := _MONTH_NUMBER.get(field, field)).isdecimal()]
    if (shape := _shape(fields)) == "nqn" and len(fields[0]) > len(fields[2]):
        shape = "Yqn"  # 21Q3, as against 3Q21
    return dict(zip(_SPELLINGS.get(shape, ()), numbers, strict=False))


def _iso_day(fields: list[str], dayfirst: bool | None) -> str:
    if not (parts := _parts(fields)):
        return ""
    if dayfirst and _shape(fields) in ("nnY", "nnn"):
        parts["day"], parts["month"] = parts["month"], parts["day"]
    year = _full_year(parts["year"])
    with suppress(ValueError):
        if "week" in parts:
            return date.fromisocalendar(year, parts["week"], 1).isoformat()
        month = next((parts[name] - 1) * n + 1 for name, n in _MONTHS_IN.items() if name in parts)
        return date(year, month, parts.get("day", 1)).isoformat()
    return ""


def _full_year(year: int) -> int:
    """Two digits mean 1969 to 2068, as they do in ``strptime``."""
    return year if year >= 100 else year + (1900 if year >= 69 else 2000)


def _days_come_first(dates: dict[str, list[str]], what: str) -> bool | None:
    day_first = next((text for text, (a, _, _) in dates.items() if int(a) > 12), None)
    month_first = next((text for text, (_, b, _) in dates.items() if int(b) > 12), None)
    if day_first and month_first and day_first != month_first:
        raise TwsfError(
            f"{what} mixes dates with the day first ({day_first!r}) and with the month first "
            f"({month_first!r}). Write them all one way."
        )
    if day_first or month_first:
        return bool(day_first)
    if unclear := next((text for text, (a, b, _) in dates.items() if int(a) != int(b)), None):
        raise TwsfError(
            f"Day and month are ambiguous in {what}, as in {unclear!r}. Pass dayfirst=True if the "
            "day comes first, dayfirst=False if the month does, or date_format."
        )
    return None


def _check_short_years(dates: dict[str, list[str]], what: str) -> None:
    """21/01/01 to 21/01/31 could be one January, or one day in each of 31 years."""
    short = {text: [int(n) for n in found] for text, found in dates.items() if len(found[2]) < 4}
    if not short or not all(1 <= b <= 12 and 1 <= c <= 31 for _, b, c in short.values()):
        return
    firsts, _, lasts = (set(field) for field in zip(*short.values(), strict=True))
    if len(firsts) < len(lasts) and firsts != {1} and not firsts <= {28, 29, 30, 31}:
        raise TwsfError(
            f"The year is ambiguous in {what}, as in {next(iter(short))!r}: it could come first "
            "or last. Pass date_format, such as '%y/%m/%d' or '%d/%m/%y'."
        )


def _are_months_of_years(dates: list[list[str]]) -> bool:
    """Whether Jan-21 and its like are months, as spreadsheets write them, rather than days."""
    months, numbers = {month for month, _ in dates}, {number for _, number in dates}
    return len(numbers) < len(months) and all(len(number) == 2 for number in numbers)
