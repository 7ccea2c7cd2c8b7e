"""Run the demo, installing what it needs first: python ci/demo.py"""

import sys
from pathlib import Path

from environment import project_environment, python

if __name__ == "__main__":
    extras = ["all"] if sys.argv[1:] else []  # a plot or a Parquet file may be asked for
    python(project_environment(*extras), "-m", "twsf_xr", "demo", *sys.argv[1:], cwd=Path.cwd())
