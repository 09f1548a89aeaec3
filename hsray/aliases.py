"""Names that a release offered, and that the package itself no longer uses.

Each is a thin alias of today's name. They are added to their classes at run time, where a type
checker does not see them, so that no new code can come to depend on them.
"""

from collections.abc import Callable, Iterator, Mapping
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)


def with_earlier_names(names: type) -> Callable[[Class], Class]:
    def add(owner: Class) -> Class:
        for name, member in vars(names).items():
            if not name.startswith("_"):
                setattr(owner, name, member)
        return owner

    return add


def _alias(path: str) -> property:
    return property(attrgetter(path))


class ProblemNames:
    """The earlier names of every problem."""

    twin = _alias("fine")
    size_nm = _alias("region.size_nm")
    symmetry = _alias("region.symmetry")
    periodic = _alias("region.periodic")
    fixed_pixels = _alias("region.fixed_pixels")
    has_surroundings = property(lambda self: self.region.guides is not None)

    def with_fixed_pixels(self: Any, x: Any) -> Any:
        return self.region.with_fixed_pixels(x)

    def with_surroundings(self: Any, x: Any, margin_px: int) -> Any:
        return self.region.with_surroundings(x, margin_px)

    def covers_the_region_of(self: Any, other: Any) -> bool:
        return self.region.has_the_extent_of(other.region)

    def response(self: Any, x: Any) -> Any:
        return self.solve(x)

    def rate(self: Any, x: Any, response: Any) -> Any:
        return self.score_response(x, response)

    def simulate(self: Any, x: Any) -> Any:
        return self.score_response(x, self.solve(x))

    def judge(self: Any, x: Any, for_twin: Any = None) -> Any:
        scores = self.score_twice(x, for_twin)
        return SimpleNamespace(metrics=scores.metrics, doubts=scores.warnings)

    def defect(self: Any, rough: Any, fine: Any) -> Any:
        return self.residual(rough, fine)

    def doubts(self: Any, x: Any, metrics: Mapping[str, float]) -> Iterator[str]:
        return self.design_warnings(x, metrics)

    def solver_notes(self: Any) -> list[str]:
        return self.solver_warnings()


class WaveguideNames:
    """The earlier names of a waveguide device."""

    layout = property(lambda self: self._flat_model().domain)


class OutlineNames:
    """The earlier names of an outline."""

    region = _alias("polygons")
