"""What the package raises and warns. Every refusal of bad input is a ``ValueError``."""

from collections.abc import Iterable
from itertools import islice


class TwsfError(ValueError):
    """Bad input. The message names the cause and the way out."""


class InfeasibleError(TwsfError):
    """The settings are well formed, but this panel is too small or too poor for them."""


class TwsfWarning(UserWarning):
    """A result was returned, and there is a reason to distrust it."""


def listed(labels: Iterable[object], most: int = 5) -> str:
    """Name the first few labels, for a message."""
    shown = [repr(str(x)) if isinstance(x, str) else str(x) for x in islice(labels, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")
