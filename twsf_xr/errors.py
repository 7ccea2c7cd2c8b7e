"""What the package raises and warns. Every refusal of bad input is a ``ValueError``."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice
from types import FrameType

_MOST_COMPARED = 2000


class TwsfError(ValueError):
    """Bad input. The message names the cause and the way out."""


class InfeasibleError(TwsfError):
    """The settings are well formed, but this panel is too small or too poor for them."""


class TwsfWarning(UserWarning):
    """A result was returned, and there is a reason to distrust it."""


@contextmanager
def advising(advice: str) -> Iterator[None]:
    """End any `InfeasibleError` with a likely cause that its source cannot see."""
    try:
        yield
    except InfeasibleError as error:
        if advice and advice not in str(error):
            error.args = (f"{error}{advice}",)
        raise


def listed(labels: Iterable[object], most: int = 5) -> str:
    """Name the first few labels, for a message."""
    shown = [repr(str(x)) if isinstance(x, str) else str(x) for x in islice(labels, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def suggestion(label: object, known: Iterable[object]) -> str:
    """A sentence to end a message with, if one of ``known`` is spelled much like ``label``.

    >>> suggestion("new york", ["Newark", "New York"])
    " Did you mean 'New York'?"
    >>> suggestion("Ohio", ["Newark", "New York"])
    ''
    """
    wanted = str(label).strip().casefold()
    labels = known.tolist() if hasattr(known, "tolist") else list(known)
    texts = [str(other).casefold() for other in labels]
    if wanted in texts:
        return f" Did you mean {listed([labels[texts.index(wanted)]])}?"
    if wanted.isdecimal():  # A number is no misspelling of its neighbour.
        return ""
    rivals = texts
    # Comparing is slow, so among many labels only those that begin or end alike are tried.
    for length in range(1, len(wanted)):
        if len(rivals) > _MOST_COMPARED:
            head, tail = wanted[: 2 * length], wanted[-2 * length :]
            rivals = [text for text in rivals if text.startswith(head) or text.endswith(tail)]
    close = get_close_matches(wanted, rivals[:_MOST_COMPARED], n=1, cutoff=0.7)
    return f" Did you mean {listed([labels[texts.index(close[0])]])}?" if close else ""


def warn_caller(message: str) -> None:
    """Give a `TwsfWarning` at the first frame outside the package."""
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("twsf_xr."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TwsfWarning, stacklevel=level)
