"""What the library says, in the command line's terms."""

import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

import click

from twsf_xr.errors import TwsfError, TwsfWarning

INTERRUPTED = 130
# Quoted text is the user's own. It is matched first, and left as it is.
_ARGUMENT = re.compile(
    r"""(?<![\w=])(?:'[^'\n]*'|"[^"\n]*")(?!\w)"""
    r"|`(?P<cited>\w+)`"
    r"|(?<![\w/\\.-])(?P<set>\w+)=(?P<value>\[[^\]\n]*\]|'[^'\n]*'|\.\.\.|True|False|None|0\b)"
    r"|(?<![\w/\\.-])(?P<bare>[a-z]+_[a-z]+)(?![\w/\\-]|\.\w)"
)
_FUNCTIONS = {
    "save_panel": "twsf convert",
    "append_panel": "twsf convert --append",
    "update_panel": "twsf update",
}
# matplotlib warns of each character in turn.
_MISSING_GLYPH = re.compile(r"Glyph \d+ .*missing from ")
_FONT_ADVICE = (
    "No installed font has some of the plot's characters. Install one, such as Noto Sans."
)


def with_flags(message: str, bare: bool = True) -> str:
    """Name the running command's flags where ``message`` names the library's arguments.

    Without ``bare``, a name that is neither cited nor set is taken for one of the user's labels.
    """
    flags = {flag.name: flag for flag in click.get_current_context().command.params}

    def reworded(found: re.Match[str]) -> str:
        name, value = found["cited"] or found["set"] or found["bare"], found["value"]
        if found["bare"] and not bare:
            return found[0]
        flag = flags.get(name)
        if not isinstance(flag, click.Option):
            return _FUNCTIONS.get(name, found[0])
        if value == "False" and flag.secondary_opts:
            return flag.secondary_opts[0]
        if value in (None, "True", "..."):
            return flag.opts[0]
        if value == "None":
            return f"{flag.opts[0]} none" if name in ("transform", "bounds") else found[0]
        items = re.findall(r"'([^']*)'", value) or [value.strip("[]")]
        return " ".join(f"{flag.opts[0]} {shlex.quote(item)}" for item in items)

    return _ARGUMENT.sub(reworded, message)


def one_line(message: object) -> str:
    """With no character that a terminal would act on."""
    text = re.sub(r"\s*\n\s*", " ", str(message).strip())
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each warning once, without the line of code that gave it."""
    context, seen = click.get_current_context(), set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        text = _FONT_ADVICE if _MISSING_GLYPH.match(str(message)) else str(message)
        if text not in seen:
            seen.add(text)
            with context.scope(cleanup=False):  # dask warns from threads of its own
                click.echo(f"Warning: {one_line(with_flags(text))}", err=True)

    with warnings.catch_warnings(action="always", category=TwsfWarning):
        warnings.showwarning = show
        yield


@contextmanager
def plain_failures() -> Iterator[None]:
    """Exit with a short message on whatever is not a bug. A bug keeps its traceback."""
    try:
        yield
    except KeyboardInterrupt:
        click.echo("\nInterrupted.", err=True)
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        raise  # As in `twsf ... | head`, which click ends quietly.
    except TwsfError as error:
        raise click.ClickException(one_line(with_flags(str(error)))) from error
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        raise click.ClickException(one_line(f"{where}{error.strerror or error}")) from error
    except ImportError as error:
        raise click.ClickException(one_line(error)) from error
    except CancelledError as error:
        raise click.ClickException("The scheduler was lost, or cancelled the work.") from error
    except MemoryError as error:
        raise click.ClickException(
            "Out of memory. Ask for less; or for a large panel, use a store and a .zarr output."
        ) from error
