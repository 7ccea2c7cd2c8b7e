"""Periods written as their first and last dates, such as 2014-01-06/2014-01-12 or 6-12 Jan 2014."""

import re
from typing import NamedTuple

from twsf_xr.panel.codes import by_format
from twsf_xr.panel.spellings import shape_of

_BETWEEN = re.compile(
    r"\s*(?:--?|[‐-―−/~～〜_→]|\.\.+|\b(?:to|through|thru|until|till|and|bis|au|al?)\b)\s*"
    r"|,\s*|\s+"
)
# What may come before a range: "Week 2 (", "2014-W02: ", "from ".
_LEAD = re.compile(
    r"^(?:(?:\d{4}[- ]?)?[^\W\d]+ ?(?:\d* \((?=.*\)$)|\d+: ))?[\[( ]*(?:(?:from|between|week of) )?"
)
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_ONE_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?:[t ][\d:.]+(?:z|[+-][\d:]+)?)?")
_COMPACT = re.compile(r"((?:1[89]|2[01])\d\d)(\d\d)(\d\d)(?!\d)")
_CLOCKS = re.compile(r"(?<![\d:])(\d\d?):(\d\d)-(\d\d?):(\d\d)$")
_LONGEST = 100


class Range(NamedTuple):
    start: str
    end: str
    """The same as ``start``, where it is not written in full."""
    borrowed: bool = False
    """Whether ``start`` has taken its year from ``end``."""


def ranges_of(texts: list[str], date_format: str | None) -> list[Range | None]:
    """In 09:00-10:00 the second time is a zone's offset, unless it keeps step with the first."""
    clocks = [found for text in texts if (found := _CLOCKS.search(text))]
    hours = {(int(found[1]), int(found[3])) for found in clocks}
    minutes = {(60 * (int(m[3]) - int(m[1])) + int(m[4]) - int(m[2])) % 1440 for m in clocks}
    if len(minutes) == 1 and len(hours) > 1:
        texts = [_CLOCKS.sub(r"\1:\2 to \3:\4", text) for text in texts]
    return [range_of(text, date_format) for text in texts]


def range_of(text: str, date_format: str | None = None) -> Range | None:
    text = _LEAD.sub("", text.lower()).strip("[]() ")
    if len(text) > _LONGEST or text.isdecimal() or _ONE_DATE.fullmatch(text):
        return None
    if date_format is None:
        if shape_of(text):
            return None
        text = _COMPACT.sub(r"\1-\2-\3", text)
    splits = [(text[: m.start()], m[0].strip(), text[m.end() :]) for m in _BETWEEN.finditer(text)]
    for start, _, end in splits:
        if date_format is not None:
            if by_format(start, date_format) and by_format(end, date_format):
                return Range(start, end)
        elif shape_of(start) and shape_of(start) == shape_of(end):
            return Range(start, end)
    if date_format is not None:
        return None
    return next(filter(None, (_shortened(*split) for split in splits if split[1])), None)


def _shortened(start: str, between: str, end: str) -> Range | None:
    """A range in which one side leaves out what it shares with the other."""
    first, last = shape_of(start), shape_of(end)
    count, tokens = len(_TOKEN.findall(start)), list(_TOKEN.finditer(end))
    if last and last[0] != "Y" and 0 < count < len(tokens) and not re.search(r"\d{4}", start):
        whole = f"{start} {end[tokens[count].start() :]}"
        if shape_of(whole) == last:
            return Range(whole, end, borrowed=True)
    if (first, last) == ("Mn", "nY"):  # Jan 6-12, 2014
        return Range(whole := f"{start} {tokens[1][0]}", whole)
    clocks = ":" in start and re.fullmatch(r"\d\d?:[\d:]+", end)
    duration = re.fullmatch(r"p(?:t?\d+[ymwdhs])+", end)
    # After a hyphen, a number could as well be an hour.
    rest = first[:1] == "Y" and (between != "-" or not end.isdecimal())
    rest = rest and 0 < len(tokens) < count and ":" not in start
    if rest:
        kept = list(_TOKEN.finditer(start))[count - len(tokens)].start()
        rest = shape_of(start[:kept] + end) == first
    return Range(start, start) if first and (clocks or duration or rest) else None
