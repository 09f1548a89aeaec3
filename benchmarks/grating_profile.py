"""Where a grating's step spends its time: `python -m benchmarks.grating_profile`."""

import cProfile
import inspect
import pstats

from threadpoolctl import threadpool_limits

import hsray
from benchmarks.gratings import our_step, random_design
from hsray.solvers.rcwa import dense
from hsray.solvers.rcwa.interfaces import Matching
from hsray.solvers.rcwa.layer import LayerModes
from hsray.solvers.rcwa.permittivity import Permittivity

CASES = ((401, "laurent"), (800, "laurent"), (800, "vector"))
STEPS = 5
# None of these functions calls another of them.
PARTS = {
    "Products of full matrices, in single precision": (dense.add_product,),
    "LU factorizations": (dense.factor,),
    "Triangular solves of full matrices": (dense.divide,),
    "The forward and adjoint fields, refined to double": (
        Matching.solve,
        LayerModes.fields,
        LayerModes.dual_fields,
    ),
    "The permittivity's matrices": (Permittivity.__init__, Permittivity.transverse),
}


def shares(terms: int, formulation: str) -> dict[str, float]:
    problem = hsray.make_problem("doe", terms=terms, formulation=formulation)
    step = our_step(problem, random_design(problem, symmetric=False))
    with cProfile.Profile() as recorded:
        for _ in range(STEPS):
            step()
    stats = pstats.Stats(recorded)

    def share(function) -> float:
        code = inspect.unwrap(function).__code__
        _, _, _, seconds, _ = stats.stats[code.co_filename, code.co_firstlineno, code.co_name]
        return seconds / stats.total_tt

    found = {part: sum(map(share, functions)) for part, functions in PARTS.items()}
    return found | {"P, PQ, copies, sums and all else": 1 - sum(found.values())}


def main() -> None:
    with threadpool_limits(1):
        columns = [shares(*case) for case in CASES]
    header = ["Share of a step", *(f"{terms} terms, `{name}`" for terms, name in CASES)]
    rows = [[part, *(f"{100 * column[part]:.0f} %" for column in columns)] for part in columns[0]]
    for line in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(line)} |")


if __name__ == "__main__":
    main()
