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
_CLOCK = re.compile(
    r"(?:t|,?\s+(?:at\s+)?)(\d\d?)(:\d\d(?::\d\d(?:\.\d+)?)?)\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_DECORATION = re.compile(
    r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|\bof\b|[年月日]"
)
_FIELD = re.compile(r"\d+|[^\W\d_]+")


def in_iso(texts: list[str], dayfirst: bool | None, what: str) -> tuple[list[str], bool | None]:
    """Each text in ISO form, empty if it is no date; and whether days were found to come first."""
    parts = [_split_clock(text.lower()) for text in texts]
    fields = {day: _FIELD.findall(_DECORATION.sub(" ", day)) for day in dict(parts)}
    year_last = {day: found for day, found in fields.items() if _shape(found) in ("nnY", "nnn")}
    _check_short_years(year_last, what)
    if dayfirst is None:
        dayfirst = _days_come_first(year_last, what)
    short_months = _are_months_of_years([f for f in fields.values() if _shape(f) == "Mn"])
    days = {day: _iso_day(found, dayfirst, short_months) for day, found in fields.items()}
    return [days[day] and days[day] + clock for day, clock in parts], dayfirst


def _split_clock(text: str) -> tuple[str, str]:
    if not (match := _CLOCK.search(text)):
        return text, "T00:00"
    hour, rest, half, offset = match.groups()
    hour = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    offset = "Z" if offset in ("z", "utc", "gmt") else offset or ""
    return text[: match.start()], f"T{hour:02}{rest}{offset}"


def _shape(fields: list[str]) -> str:
    """Y for a year, n for a short number, M for a month's name; other fields as they are."""
    digits = {1: "n", 2: "n", 4: "Y"}
    return "".join(
        digits.get(len(field), "?")
        if field.isdecimal()
        else "M"
        if field in _MONTH_NUMBER
        else field
        for field in fields
    )


def _iso_day(fields: list[str], dayfirst: bool | None, short_months: bool) -> str:
    numbers = [int(n) for field in fields if (n := _MONTH_NUMBER.get(field, field)).isdecimal()]
    with suppress(ValueError):
        match _shape(fields), numbers:
            case ("Ynn" | "YMn", [year, month, day]) | ("nMY" | "nMn", [day, month, year]):
                pass
            case "MnY" | "Mnn", [month, day, year]:
                pass
            case "nnY" | "nnn", [first, second, year]:
                day, month = (first, second) if dayfirst else (second, first)
            case ("Yn" | "YM" | "Ymn", [year, month]) | ("nY" | "MY", [month, year]):
                day = 1
            case "Mn", [month, year] if short_months:
                day = 1
            case ("Yqn", [year, quarter]) | ("qnY", [quarter, year]):
                month, day = 3 * quarter - 2, 1
            case "Ywn", [year, week]:
                return date.fromisocalendar(year, week, 1).isoformat()
            case _:
                return ""
        return date(_full_year(year), month, day).isoformat()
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
