"""A search over settings: its space, and Optuna's choice of the next point in it."""

import itertools
import math
import random
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, JsonValue, StrictInt, field_validator, model_validator

from hsray.errors import InputError
from hsray.support.validation import Settings, validate

if TYPE_CHECKING:
    from optuna import Study
    from optuna.samplers import BaseSampler

#: A value for each dotted name of the space.
Point = dict[str, Any]
# A label must stay readable, and no score depends on a fifth digit.
_DIGITS = 4
# But a narrow range keeps at least this many values.
_FEWEST_VALUES = 100
_MOST_CORNERS, _MOST_DRAWS = 64, 40
_MOST_GP_POINTS = 150


class Range(Settings):
    """Numbers between two ends. They are whole if the setting takes only whole numbers."""

    min: float
    """The lowest value."""
    max: float
    """The highest value."""
    log: bool = False
    """Spread the values evenly in their logarithm."""
    step: StrictInt | float | None = Field(None, gt=0)
    """Take only `min` plus multiples of this, as for a length that must lie on the grid."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.min >= self.max:
            raise ValueError("min should be below max.")
        if self.log and (self.min <= 0 or self.step):
            raise ValueError("log needs a min above 0, and no step.")
        return self

    def holds(self, value: float) -> bool:
        steps = (value - self.min) / self.step if self.step else 0
        return self.min <= value <= self.max and abs(steps - round(steps)) < 1e-8


class Search(Settings):
    """Optuna chooses the cells, in place of a grid. Each is judged by its seeds' median score."""

    points: int = Field(20, ge=1, le=10_000)
    """How many cells to try."""
    space: dict[str, Range | list[JsonValue]] = Field(min_length=1)
    """By dotted name: a list of choices, or a range like `{min: 5, max: 1000, log: true}`."""
    parallel: int = Field(2, ge=1, le=1000)
    """Points that may run at once. A point is chosen from the scores of all before those."""
    sampler: Literal["gp", "tpe", "random"] = "gp"
    """A Gaussian process, which past 150 points hands over to the quicker tree-structured Parzen
    estimator; that alone; or random points to compare them with."""
    seed: int = Field(0, ge=0, lt=2**20)
    """Seed of the sampler."""

    @field_validator("space", mode="before")
    @classmethod
    def _ranges_and_choices(cls, space: Any) -> Any:
        if not isinstance(space, Mapping):
            return space
        checked = {}
        for key, each in _by_dotted_name(space):
            if isinstance(each, Mapping):
                try:
                    each = validate(Range, each, f"{key}.")
                except InputError as error:
                    raise ValueError(" ".join(str(error).splitlines())) from None
            elif not (isinstance(each, list) and each):
                raise ValueError(f"{key}: should be a list of choices, or {{min: ..., max: ...}}.")
            checked[key] = each
        return checked


def _by_dotted_name(space: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, each in space.items():
        if (
            isinstance(each, Mapping)
            and each
            and all(isinstance(v, dict | list) for v in each.values())
        ):
            yield from _by_dotted_name(each, f"{prefix}{key}.")
        else:
            yield prefix + key, each


class Space:
    """`whole` names the keys that take only whole numbers."""

    def __init__(self, search: Search, whole: Sequence[str] = ()) -> None:
        self.search = search
        self.whole = whole
        for key, each in search.space.items():
            if key in whole and isinstance(each, Range) and (each.step or 0) % 1:
                raise InputError(
                    f"search.space: {key}.step: should be a whole number, as {key} is; try "
                    f"{math.ceil(each.step or 1)}."
                )

    def extremes(self) -> Iterator[Point]:
        """Points in which each choice, and each end of a range, stands at least once."""
        values = {
            key: each
            if isinstance(each, list)
            else [self._value(key, v) for v in (each.min, each.max)]
            for key, each in self.search.space.items()
        }
        for place in range(max(map(len, values.values()))):
            yield {key: each[min(place, len(each) - 1)] for key, each in values.items()}

    def corners(self) -> Iterator[Point]:
        """Combinations of the ends of the problem's ranges, and of its choices."""
        first = next(self.extremes())
        values = {
            key: each
            if isinstance(each, list)
            else [self._value(key, v) for v in (each.min, each.max)]
            for key, each in self.search.space.items()
            if key.startswith("problem.")
        }
        combinations = list(itertools.islice(itertools.product(*values.values()), 100_000))
        if len(combinations) > _MOST_CORNERS:
            combinations = random.Random(0).sample(combinations, _MOST_CORNERS)
        return (first | dict(zip(values, each, strict=True)) for each in combinations)

    def range_errors(self, error_at: Callable[[Point], str]) -> Iterator[str]:
        """For each range whose ends are valid and whose inside is not, a step that would do."""
        first = next(self.extremes())
        for key, each in self.search.space.items():
            if not isinstance(each, Range) or each.step:
                continue
            span = each.max - each.min
            inside = [self._value(key, each.min + share * span) for share in (0.137, 0.419, 0.853)]
            errors = [error_at(first | {key: value}) for value in inside]
            if not all(errors):
                continue
            steps = (float(f"{span / parts:.6g}") for parts in range(_FEWEST_VALUES, 0, -1))
            step = next(
                step
                for step in steps
                if step >= 0.999 * span
                or not any(error_at(first | {key: each.min + n * step}) for n in (1, 2))
            )
            yield (
                f"search.space: {key}: values between its ends are invalid, as {inside[0]:g} is "
                f"({errors[0].rstrip('.')}). Give the range `step: {step:g}`."
            )

    def new_point(
        self, points: Sequence[Point], merits: Sequence[float], is_valid: Callable[[Point], bool]
    ) -> Point:
        """The sampler's choice, or a random point if that is invalid or was tried already."""
        from optuna import samplers

        point = self.next_point(points, merits)
        with _quiet():
            study = self._study([], [], samplers.RandomSampler(self._seed(len(points)) ^ 2**31))
            for _ in range(_MOST_DRAWS):
                if point not in points and is_valid(point):
                    break
                point = self._point(study.ask(self._distributions()).params)
        return point

    def next_point(self, points: Sequence[Point], merits: Sequence[float]) -> Point:
        """After `points`, of which the first have these merits, and the rest are still running.

        It depends on nothing else, so a search that is continued chooses as an undisturbed one.
        """
        from optuna import samplers
        from scipy import stats

        seed = self._seed(len(points))
        with _quiet():
            sampler: BaseSampler = samplers.RandomSampler(seed)
            first = max(6, 2 * len(self.search.space))
            if self.search.sampler == "gp" and len(points) < _MOST_GP_POINTS:
                sampler = samplers.GPSampler(seed=seed, n_startup_trials=first)
                # Scores crowd near their best, and a failed point has none: only the order counts.
                merits = stats.norm.ppf(stats.rankdata(merits) / (len(merits) + 1)).tolist()
            elif self.search.sampler != "random":
                sampler = samplers.TPESampler(
                    seed=seed, n_startup_trials=first, multivariate=True, constant_liar=True
                )
            chosen = self._study(points, merits, sampler).ask(self._distributions()).params
        return self._point(chosen)

    def _seed(self, number: int) -> int:
        return self.search.seed * 2**12 + number % 2**12

    def _point(self, params: Mapping[str, Any]) -> Point:
        return {key: self._value(key, params[key]) for key in self.search.space}

    def _study(
        self, points: Sequence[Point], merits: Sequence[float], sampler: "BaseSampler | None" = None
    ) -> "Study":
        import optuna

        study = optuna.create_study(direction="maximize", sampler=sampler)
        distributions, states = self._distributions(), optuna.trial.TrialState
        for number, point in enumerate(points):
            if (params := self._params(point)) is not None:
                merit = merits[number] if number < len(merits) else None
                state = states.RUNNING if merit is None else states.COMPLETE
                study.add_trial(
                    optuna.trial.create_trial(
                        state=state, value=merit, params=params, distributions=distributions
                    )
                )
        return study

    def _distributions(self) -> dict[str, Any]:
        from optuna import distributions

        found: dict[str, Any] = {}
        for key, each in self.search.space.items():
            if isinstance(each, list):
                found[key] = distributions.CategoricalDistribution(range(len(each)))
            elif key in self.whole:
                ends = round(each.min), round(each.max)
                found[key] = distributions.IntDistribution(*ends, each.log, int(each.step or 1))
            else:
                found[key] = distributions.FloatDistribution(
                    each.min, each.max, each.log, each.step
                )
        return found

    def _params(self, point: Mapping[str, Any]) -> dict[str, Any] | None:
        """In Optuna's terms. None for a stored point of another space."""
        params: dict[str, Any] = {}
        for key, each in self.search.space.items():
            value = point.get(key)
            if isinstance(each, list):
                if key not in point or value not in each:
                    return None
                params[key] = each.index(value)
            elif isinstance(value, int | float) and each.holds(value):
                params[key] = value
            else:
                return None
        return params

    def _value(self, key: str, param: Any) -> Any:
        each = self.search.space[key]
        if isinstance(each, list):
            return each[param]
        if key in self.whole:
            return round(param)
        narrowness = max(abs(each.min), abs(each.max)) / (each.max - each.min)
        digits = max(_DIGITS, 1 + math.ceil(math.log10(_FEWEST_VALUES * narrowness)))
        rounded = float(f"{param:.{12 if each.step else digits}g}")
        return min(max(rounded, each.min), each.max)


@contextmanager
def _quiet() -> Iterator[None]:
    import optuna

    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        optuna.logging.set_verbosity(before)
