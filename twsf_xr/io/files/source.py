"""A file, with what the caller has said of it."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Source:
    path: Path
    labels: tuple[object, ...] = ()
    """The headings that are looked for, other than those of outcomes."""
    outcomes: tuple[object, ...] | None = None
    """None to have every cell as a Python object, which takes more memory."""
    encoding: str | None = None
    sep: str | None = None
    header: int | None = None
    """Counted from 1."""
    sheet: str | int | None = None
    arguments: tuple[str, ...] = ()
    """The caller's arguments that bear on this file, which are all that advice may name."""

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def names(self) -> list[object]:
        return [name for name in (*self.labels, *(self.outcomes or ())) if name is not None]

    def or_pass(self, argument: str, what: str) -> str:
        """A further sentence of advice, if the caller has such an argument."""
        found = [name for name in self.arguments if name.endswith(argument)]
        return f" Or pass `{found[0]}`, {what}." if found else ""
