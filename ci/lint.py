"""Check style, types, the direction of imports and the manual: python ci/lint.py"""

import sys
from tempfile import TemporaryDirectory

from environment import ROOT, program, project_environment, run

CHECKS = (
    ("ruff", "check", "."),
    ("ruff", "format", "--check", "."),
    ("mypy",),
    ("lint-imports",),
)

if __name__ == "__main__":
    # With the optional packages there, mypy checks our use of them too.
    folder = project_environment("all", "lint", "docs")
    with TemporaryDirectory() as site:
        manual = ("mkdocs", "build", "--strict", "--site-dir", site)
        checks = [*CHECKS, manual] if (ROOT / "mkdocs.yml").exists() else CHECKS
        failed = [" ".join(check) for check in checks if run(program(folder, check[0]), *check[1:])]
    sys.exit(f"Failed: {'; '.join(failed)}" if failed else 0)
