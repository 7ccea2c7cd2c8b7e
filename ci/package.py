"""Check that a wheel and an install from git each run the demo: python ci/package.py

The wheel holds the files as they are, and the git install the last commit.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from environment import ROOT, create, install, program, python, run

IMPORTS_THE_INSTALLED_COPY = """
import pathlib, sys, twsf_xr
found = pathlib.Path(twsf_xr.__file__).resolve()
if not found.is_relative_to(pathlib.Path(sys.prefix).resolve()):
    sys.exit(f"twsf_xr was imported from {found}, and not from the environment.")
"""


def check(folder: Path, source: str) -> None:
    print(f"Installing {source}", flush=True)
    install(folder, source)
    python(folder, "-c", IMPORTS_THE_INSTALLED_COPY, cwd=folder.parent)
    if status := run(program(folder, "twsf"), "demo", cwd=folder.parent):
        sys.exit(status)
    python(folder, "-m", "pip", "uninstall", "--quiet", "--yes", "twsf_xr", cwd=folder.parent)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        # It starts empty, so that a dependency that is not declared is missed. The second install
        # finds the dependencies there.
        empty = Path(scratch) / "environment"
        create(empty)
        python(empty, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", scratch, ".")
        (wheel,) = Path(scratch).glob("*.whl")
        check(empty, str(wheel))
        check(empty, f"git+{ROOT.as_uri()}")
