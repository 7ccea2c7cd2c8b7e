"""Run the demo and write a report, installing what they need first: python ci/demo.py

Further arguments go to ``twsf demo``.
"""

import sys
from pathlib import Path

from environment import ROOT, project_environment, python

REPORT = """
import sys
import twsf_xr as tw
panel = tw.example_panel()
print("Open its report in a browser:", tw.save_report(tw.effect(panel, 14), panel, sys.argv[1]))
"""

if __name__ == "__main__":
    folder = project_environment("all" if sys.argv[1:] else "plot")
    python(folder, "-m", "twsf_xr", "demo", *sys.argv[1:], cwd=Path.cwd())
    (ROOT / "output").mkdir(exist_ok=True)
    python(folder, "-c", REPORT, str(ROOT / "output" / "demo.html"))
