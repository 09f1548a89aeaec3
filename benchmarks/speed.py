"""Print the speed table: `python -m benchmarks.speed [waveguides] [slabs] [gratings]`.

Exits with 1 if a row misses its target. Run it on a machine that is otherwise idle.
"""

import argparse
import os
import sys
from importlib import import_module

from benchmarks.timing import markdown_table

PARTS = ("waveguides", "slabs", "gratings")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(PARTS):
        parser.error(f"PART should be one of {', '.join(PARTS)}")
    _use_one_thread()
    rows = []
    for part in arguments.parts or PARTS:
        for row in import_module(f"benchmarks.{part}").measure(arguments.repeats):
            print(" | ".join(row.cells()), file=sys.stderr, flush=True)
            rows.append(row)
    print(markdown_table(rows))
    sys.exit(0 if all(row.holds for row in rows) else 1)


def _use_one_thread() -> None:
    """Must come before NumPy, torch or JAX loads."""
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # XLA sizes its thread pool by the cores that the process may use.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


if __name__ == "__main__":
    main()
