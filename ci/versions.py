"""Run the tests on other versions: python ci/versions.py lowest|newest [arguments for pytest]

lowest: the oldest Python and the lowest version of each dependency that pyproject.toml allows,
with statsforecast, which needs pandas 2.
newest: the newest Python for which every dependency has a wheel, and the newest of everything.

Each runs a sample of the tests in one process. tests/conftest.py chooses it.
"""

import os
import shutil
import subprocess
import sys
from itertools import count, takewhile
from pathlib import Path
from tempfile import TemporaryDirectory

from environment import OLDEST_PYTHON, ROOT, project_environment, pytest, python, run, uv

REQUIREMENTS = {
    "lowest": ("--resolution=lowest-direct", "statsforecast>=2.0.2"),
    "newest": ("pandas>=3",),
}
SHOW_VERSIONS = """
import importlib.metadata, platform
names = "numpy scipy pandas xarray dask zarr fsspec s3fs".split()
print("Python", platform.python_version(), *(f"{n} {importlib.metadata.version(n)}" for n in names))
"""


def succeeds(*command: str | Path) -> bool:
    return subprocess.run(command, cwd=ROOT, capture_output=True).returncode == 0


def newest_python(tool: Path) -> str:
    def has_wheels(version: str) -> bool:
        wanted = ("pyproject.toml", "--extra=test", f"--python-version={version}")
        return succeeds(tool, "pip", "compile", "--only-binary=:all:", *wanted)

    versions = list(takewhile(has_wheels, (f"3.{minor}" for minor in count(OLDEST_PYTHON[1] + 1))))
    return versions[-1] if versions else sys.exit("No newer Python has wheels of every dependency.")


def interpreter(tool: Path, version: str, scratch: Path) -> str | Path:
    """One that is installed, or conda-forge's, or else the version, for uv to fetch."""
    if succeeds(tool, "python", "find", version) or not (micromamba := shutil.which("micromamba")):
        return version
    folder = scratch / "python"
    wanted = ("--override-channels", "--channel=conda-forge", f"python={version}")
    if status := run(micromamba, "create", "--quiet", "--yes", "--prefix", folder, *wanted):
        sys.exit(status)
    return folder


if __name__ == "__main__":
    if (which := next(iter(sys.argv[1:]), None)) not in REQUIREMENTS:
        sys.exit(__doc__)
    tool = uv(project_environment())
    version = newest_python(tool) if which == "newest" else "{}.{}".format(*OLDEST_PYTHON)
    with TemporaryDirectory() as scratch:
        folder, base = Path(scratch) / "environment", interpreter(tool, version, Path(scratch))
        wanted = ("--editable", ".[test]", *REQUIREMENTS[which])
        if status := run(tool, "venv", "--quiet", "--python", base, folder) or run(
            tool, "pip", "install", "--quiet", "--python", folder, *wanted
        ):
            sys.exit(status)
        if which == "lowest":
            os.environ["TWSF_NEEDS_STATSFORECAST"] = "1"
        python(folder, "-c", SHOW_VERSIONS)
        pytest(folder, "--thin", "--numprocesses=0", *sys.argv[2:])
