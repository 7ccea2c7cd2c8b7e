"""Run the benchmarks, and print the tables of docs/benchmarks.md.

    python benchmarks/run.py [NAME ...]

Timings mean little unless the machine is otherwise idle.
"""

import argparse
import importlib
import time

NAMES = (
    "rollouts",
    "planted",
    "launches",
    "measuring",
    "designs",
    "extensions",
    "simulations",
    "decisions",
    "speed",
    "scale",
    "reports",
    "study",
    "reading",
    "kills",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    if unknown := [name for name in names if name not in NAMES]:
        parser.error(f"no benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    for name in names:
        start = time.perf_counter()
        tables = importlib.import_module(name).run()
        print(f"\n{name} ({time.perf_counter() - start:.0f} s)")
        for headings, *rows in tables:
            print(f"\n| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
            print("\n".join(f"| {' | '.join(row)} |" for row in rows), flush=True)
