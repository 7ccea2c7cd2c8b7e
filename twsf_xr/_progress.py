"""Progress bars: in a terminal or a notebook, on standard error, and only for work that lasts."""

import sys
from typing import Any

from tqdm import tqdm


def watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def progress_bar(*steps: Any, shown: bool | None = None, **options: Any) -> Any:
    """A text bar shows in a notebook too, and needs no widgets."""
    return tqdm(*steps, disable=not (watched() if shown is None else shown), **options)
