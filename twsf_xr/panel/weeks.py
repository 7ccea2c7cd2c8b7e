"""Numbered weeks, whose years need not have as many as ISO 8601 gives them."""

from datetime import date, timedelta

from twsf_xr.errors import TwsfError, listed, warn_caller
from twsf_xr.panel.spellings import year_and_week

Years = tuple[tuple[int, date], ...]
"""Each year, with the Monday of its week 1."""

IN_TURN = "date_format='weeks' if each week simply follows the one before"


def _iso_weeks(year: int) -> int:
    return date(year, 12, 28).isocalendar().week


def _numbered(texts: list[str]) -> dict[tuple[int, int], str]:
    return {found: text for text in texts if (found := year_and_week(text)) and found[0] > 0}


def weeks_in_turn(texts: list[str], years: Years, what: str) -> tuple[list[str], Years]:
    """ISO dates for weeks that follow one another, in ``years`` if those are known already.

    A year has 53 weeks only if its 53rd is there. The first year is dated as in ISO 8601.
    """
    weeks = [year_and_week(text) for text in texts]
    known = [found for found in weeks if found and found[0] > 0 and 1 <= found[1] <= 53]
    if not years and known:
        monday = date.fromisocalendar(min(known)[0], 1, 1)
        for year in range(min(known)[0], max(known)[0] + 2):
            years += ((year, monday),)
            monday += timedelta(weeks=52 + ((year, 53) in known))
    mondays = dict(years)

    def dated(text: str, found: tuple[int, int] | None) -> str:
        if found is None:
            return text  # An adoption time may be a date.
        if found not in known:
            raise TwsfError(f"{text!r} in {what} is no week from 1 to 53. Correct it.")
        year, week = found
        monday = mondays.get(year) or date.fromisocalendar(year, 1, 1)
        return (monday + timedelta(weeks=week - 1)).isoformat()

    return list(map(dated, texts, weeks)), years


def check_iso_weeks(texts: list[str], what: str) -> None:
    """Labels such as 2021-W05 are taken for ISO weeks, unless the ends of their years deny it."""
    weeks = _numbered(texts)
    for (year, week), text in weeks.items():
        if week == 0 or week == 53 > _iso_weeks(year):
            raise TwsfError(
                f"{text!r} in {what} is week {week}, but {year} has {_iso_weeks(year)} ISO weeks, "
                f"from 1. Pass {IN_TURN}. If New Year cuts a week in two, sum its parts first."
            )


def warn_of_lost_weeks(texts: list[str], what: str) -> None:
    weeks = _numbered(texts)
    lost = [
        year
        for year, week in weeks
        if week == 52 < _iso_weeks(year) and (year, 53) not in weeks and (year + 1, 1) in weeks
    ]
    if lost:
        warn_caller(
            f"{what} has no week 53 in {listed(sorted(lost))}, though ISO weeks do, so it is read "
            f"as a gap. Pass {IN_TURN}, or allow_gaps=True if that week is absent."
        )


def check_distinct_weeks(texts: list[str], dates: list[str], what: str) -> None:
    first: dict[str, str] = {}
    for text, day in zip(texts, dates, strict=True):
        if (other := first.setdefault(day, text)).lstrip("0") != text.lstrip("0"):
            raise TwsfError(
                f"{other!r} and {text!r} in {what} are both the week of {day[:10]}. If New Year "
                f"cuts that week in two, sum its parts first. Or pass {IN_TURN}."
            )
