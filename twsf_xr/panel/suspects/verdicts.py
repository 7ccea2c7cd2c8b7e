"""Whether each kind of suspicion is to be repaired, kept, or put to the user."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from twsf_xr.errors import TwsfError, listed, warn_caller

# Each kind, with what repairing it does and when it should be kept.
_WAYS_OUT = {
    "totals": ("to leave that out", "if it is a unit like the others"),
    "spellings": ("to confirm that", "if they are different units"),
    "renames": ("to read them as one unit", "if they are different units"),
    "times": ("to leave those rows out", "if such times belong to the calendar"),
    "zeros": ("to read those zeros as missing", "if they are real"),
    "extremes": ("to read such values as missing", "if they are real"),
    "incomplete": ("to read that as missing", "if the fall is real"),
}
KINDS = tuple(_WAYS_OUT)
Kinds: TypeAlias = str | Sequence[str]


@dataclass(frozen=True)
class Suspicion:
    kind: str
    fault: str
    where: Any
    """An index of what a repair removes."""
    left: str = ""
    """What is still wrong after a repair."""

    def __str__(self) -> str:
        repaired, kept = _WAYS_OUT[self.kind]
        return f"{self.fault} Pass repair={self.kind!r} {repaired}, or keep={self.kind!r} {kept}."


@dataclass(frozen=True)
class Verdicts:
    repair: frozenset[str]
    keep: frozenset[str]

    @classmethod
    def of(cls, repair: Kinds, keep: Kinds) -> "Verdicts":
        """A kind that is named in one overrules "all" in the other."""
        repairs, keeps = _kinds(repair, "repair"), _kinds(keep, "keep")
        if both := repairs & keeps:
            raise TwsfError(f"{listed(sorted(both))} is in both `repair` and `keep`. Choose one.")
        every = frozenset(KINDS)
        return cls(
            every - keeps if "all" in repairs else repairs,
            every - repairs if "all" in keeps else keeps,
        )

    def repairs(self, suspicion: Suspicion) -> bool:
        """Whether to repair it. If the user has not said, they are warned."""
        if suspicion.kind not in self.repair | self.keep:
            warn_caller(str(suspicion))
        elif suspicion.kind in self.repair and suspicion.left:
            warn_caller(suspicion.left)
        return suspicion.kind in self.repair


def others(count: int, noun: str) -> str:
    """A sentence for the cases after the first, if there are any."""
    if count < 2:
        return ""
    return f" So it is with {count - 1:,} more {noun}{'s' * (count > 2)}."


def _kinds(given: Any, argument: str) -> frozenset[str]:
    names = list(given) if isinstance(given, list | tuple | set) else [given]
    if unknown := [name for name in names if name not in (*KINDS, "all")]:
        raise TwsfError(
            f"`{argument}` takes one or more of {listed(KINDS, len(KINDS))}, or 'all'; not "
            f"{listed(unknown)}."
        )
    return frozenset(names)
