"""Installed fonts for the characters that a chart's own font lacks, such as Chinese or Hindi."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

from twsf_xr._extras import require

if TYPE_CHECKING:
    from matplotlib.artist import Artist


def add_fallbacks(drawn: Artist) -> None:
    """Only the texts that need one are changed, and no setting of matplotlib's is."""
    from matplotlib.text import Text

    for text in drawn.findobj(Text):
        if words := "".join(char for char in text.get_text() if not char.isascii()):
            own = _manager().findfont(text.get_fontproperties())
            found = dict.fromkeys(_family_with(char) for char in words if not _has(own, char))
            text.set_fontfamily([*text.get_fontfamily(), *filter(None, found)])


def _manager() -> Any:
    return require("matplotlib.font_manager", "plot", "Plotting")


def _has(path: str, char: str) -> bool:
    with suppress(OSError, RuntimeError):  # It was removed, or is of a kind that cannot be drawn.
        return bool(_manager().get_font(path).get_char_index(ord(char)))
    return False


_USED: list[Any] = []


@cache
def _family_with(char: str) -> str | None:
    """A font that has served already is tried first, so that a word keeps to one."""
    for font in (*_USED, *_installed()):
        if _has(font.fname, char):
            _USED.extend([font] * (font not in _USED))
            return font.name
    return None


@cache
def _installed() -> list[Any]:
    """Upright fonts, the sans-serif ones first."""
    manager = _manager().fontManager
    for path in _unlisted():
        with suppress(OSError, RuntimeError, NotImplementedError):
            manager.addfont(path)
    # The font of last resort draws a box for everything.
    fonts = [f for f in manager.ttflist if f.style == "normal" and "Last" not in f.name]
    return sorted(fonts, key=lambda f: (f.weight != 400, "Sans" not in f.name, len(f.name), f.name))


def _unlisted() -> Iterator[str]:
    """matplotlib keeps its list on disk, and misses the fonts that were installed since."""
    listed = {font.fname for font in _manager().fontManager.ttflist}
    return (path for path in _manager().findSystemFonts() if path not in listed)
