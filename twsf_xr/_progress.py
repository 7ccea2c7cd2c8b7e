"""Progress bars: in a terminal or a notebook, on standard error, and only for work that lasts."""

import sys
import warnings
from typing import Any

from tqdm import TqdmWarning, tqdm

# In a notebook this import warns if there are no widgets, which our bars do not use.
with warnings.catch_warnings(action="ignore", category=TqdmWarning):
    from tqdm.dask import TqdmCallback


def watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def progress_bar(*steps: Any, shown: bool | None = None, **options: Any) -> Any:
    """A text bar shows in a notebook too, and needs no widgets."""
    return tqdm(*steps, disable=not (watched() if shown is None else shown), **options)


def task_bar(**options: Any) -> Any:
    """Within it, a local dask scheduler shows its progress."""
    return TqdmCallback(tqdm_class=progress_bar, **options)
