"""The virtual environment that the scripts beside this one run in. Standard library only.

To make it ahead of them: python ci/environment.py [extras]
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
OLDEST_PYTHON = (3, 11)
# Two workers with several BLAS threads each are slower than one worker.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# tests/conftest.py makes the groups, and puts them in order.
WORKERS = ("--numprocesses=2", "--dist=loadgroup", "--no-loadscope-reorder")


def project_environment(*extras: str) -> Path:
    """``.venv``, holding the checkout and these extras. Installs only what may have changed."""
    folder = ROOT / ".venv"
    stamp = folder / "installed.txt"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    # An editable install points at one folder, so a clone that was moved installs again.
    wanted = {digest, str(ROOT), *extras}
    if not program(folder, "python").exists() or not program(folder, "pip").exists():
        create(folder)
    held = set(stamp.read_text("utf-8").splitlines()) if stamp.exists() else set()
    if not wanted <= held:
        print("Installing into .venv. The first time, this can take a minute.", flush=True)
        install(folder, "--editable", f".[{','.join(extras)}]" if extras else ".")
        kept = held if digest in held and str(ROOT) in held else set()
        stamp.write_text("\n".join(sorted(wanted | kept)), "utf-8")
    return folder


def create(folder: Path) -> None:
    """Make an empty environment, with pip."""
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"twsf_xr needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    try:
        venv.create(folder, clear=True, symlinks=os.name != "nt", with_pip=True)
    except subprocess.CalledProcessError:
        # Debian's Python lacks ensurepip, but its own pip may be there.
        lend = ("-m", "pip", "--python", program(folder, "python"), "install", "--quiet", "pip")
        if run(sys.executable, *lend):
            sys.exit(
                "This Python cannot install pip. On Debian or Ubuntu: apt install python3-venv"
            )


def install(folder: Path, *arguments: str) -> None:
    """With uv, which is many times quicker; or with pip, which may know of a mirror."""
    if run(uv(folder), "pip", "install", "--quiet", "--python", folder, *arguments):
        pip_install(folder, *arguments)


def pip_install(folder: Path, *arguments: str) -> None:
    # Compiling every module of every dependency takes longer than the rest of the install.
    python(folder, "-m", "pip", "install", "--quiet", "--no-compile", *arguments)


def uv(folder: Path) -> Path:
    """The environment's uv, installed if need be."""
    if not program(folder, "uv").exists():
        pip_install(folder, "uv")
    return program(folder, "uv")


def pytest(folder: Path, *arguments: str) -> None:
    os.environ.update(ONE_THREAD)
    python(folder, "-m", "pytest", *WORKERS, *arguments)


def program(folder: Path, name: str) -> Path:
    return folder / "Scripts" / f"{name}.exe" if os.name == "nt" else folder / "bin" / name


def python(folder: Path, *arguments: str, cwd: Path = ROOT) -> None:
    """Run the environment's Python, and exit with its status if it fails."""
    if status := run(program(folder, "python"), *arguments, cwd=cwd):
        sys.exit(status)


def run(*command: str | Path, cwd: Path = ROOT) -> int:
    """Run a command, and return its status."""
    # The environment alone says what is imported, and modules are compiled once, on first use.
    dropped = ("PYTHONPATH", "PYTHONHOME", "PYTHONDONTWRITEBYTECODE")
    inherited = {name: value for name, value in os.environ.items() if name not in dropped}
    try:
        return subprocess.run(command, cwd=cwd, env=inherited).returncode
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    project_environment(*sys.argv[1:])
