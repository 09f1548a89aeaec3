"""Where a grating's step spends its time: `python -m benchmarks.grating_profile`."""

from collections import Counter

import torch
from torch.profiler import profile

import hsray
from benchmarks.gratings import our_step, random_design

CASES = ((401, "laurent"), (800, "laurent"), (800, "vector"))
STEPS = 3
# By a word in the name of torch's operator.
KINDS = {
    "Matrix products": ("::mm", "::addmm", "::bmm"),
    "LU and Cholesky factorizations, inverses": ("lu_factor", "cholesky"),
    "Triangular solves": ("lu_solve", "solve_triangular"),
    "Copies, sums and all else": ("",),
}


def shares(terms: int, formulation: str) -> dict[str, float]:
    problem = hsray.make_problem("doe", terms=terms, formulation=formulation)
    step = our_step(problem, random_design(problem))
    with profile() as recorded:
        for _ in range(STEPS):
            step()
    times = Counter()
    for event in recorded.key_averages():
        kind = next(kind for kind, words in KINDS.items() if any(w in event.key for w in words))
        times[kind] += event.self_cpu_time_total
    return {kind: times[kind] / times.total() for kind in KINDS}


def main() -> None:
    torch.set_num_threads(1)
    columns = [shares(*case) for case in CASES]
    header = ["Share of a step", *(f"{terms} terms, `{name}`" for terms, name in CASES)]
    rows = [[kind, *(f"{100 * column[kind]:.0f} %" for column in columns)] for kind in KINDS]
    for line in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(line)} |")


if __name__ == "__main__":
    main()
