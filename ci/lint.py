"""Check style, types and the direction of imports: python ci/lint.py"""

import sys

from environment import program, project_environment, run

CHECKS = (
    ("ruff", "check", "."),
    ("ruff", "format", "--check", "."),
    ("mypy",),
    ("lint-imports",),
)

if __name__ == "__main__":
    # With the optional packages there, mypy checks our use of them too.
    folder = project_environment("all", "lint")
    failed = [" ".join(check) for check in CHECKS if run(program(folder, check[0]), *check[1:])]
    sys.exit(f"Failed: {'; '.join(failed)}" if failed else 0)
