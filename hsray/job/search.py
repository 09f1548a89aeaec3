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
# A chosen value is rounded, as a label must stay readable and no score depends on a fifth digit.
_DIGITS = 4
# But a narrow range keeps at least this many values.
_FEWEST_VALUES = 100
# The most corners of a space that are checked, and the most combinations they are drawn from.
_MOST_CORNERS = 64
_MOST_COMBINATIONS = 100_000
# The most random points that are drawn in place of one that is invalid or was tried.
_MOST_DRAWS = 40
# From this many points on, the Gaussian process is too slow.
_MOST_GP_POINTS = 150
# Where a range is probed between its ends, as shares of its span. They fall on no round number.
_PROBE_SHARES = (0.137, 0.419, 0.853)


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
        """Return whether a value lies between the ends, and on a step if the range has steps."""
        is_between_ends = self.min <= value <= self.max
        if not self.step:
            return is_between_ends
        steps = (value - self.min) / self.step
        return is_between_ends and abs(steps - round(steps)) < 1e-8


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
        """Put the space under dotted names, and check that each has a range or choices."""
        if not isinstance(space, Mapping):
            return space
        checked = {}
        for key, domain in _by_dotted_name(space):
            if isinstance(domain, Mapping):
                try:
                    domain = validate(Range, domain, f"{key}.")
                except InputError as error:
                    raise ValueError(" ".join(str(error).splitlines())) from None
            elif not (isinstance(domain, list) and domain):
                raise ValueError(f"{key}: should be a list of choices, or {{min: ..., max: ...}}.")
            checked[key] = domain
        return checked


def _by_dotted_name(space: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each range or list of choices in a nested space, with its dotted name."""
    for key, value in space.items():
        if _is_a_nested_space(value):
            yield from _by_dotted_name(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _is_a_nested_space(value: Any) -> bool:
    """Return whether a value holds only further ranges and choices. A range holds numbers."""
    if not isinstance(value, Mapping) or not value:
        return False
    return all(isinstance(item, dict | list) for item in value.values())


class Space:
    """The points that a search may try, and the choice of the next one.

    Each key has a *domain*, which is a `Range` or a list of choices.

    Args:
        search: The job's `search`.
        whole_number_keys: The dotted names of the settings that take only whole numbers.
    """

    def __init__(self, search: Search, whole_number_keys: Sequence[str] = ()) -> None:
        self.search = search
        self._whole_number_keys = whole_number_keys
        for key, domain in search.space.items():
            if key not in whole_number_keys or not isinstance(domain, Range):
                continue
            if domain.step and domain.step % 1 != 0:
                raise InputError(
                    f"search.space: {key}.step: should be a whole number, as {key} is; try "
                    f"{math.ceil(domain.step)}."
                )

    def extremes(self) -> Iterator[Point]:
        """Yield points in which each choice, and each end of a range, stands at least once."""
        values_by_key = {key: self._ends_or_choices(key) for key in self.search.space}
        point_count = max(len(values) for values in values_by_key.values())
        for number in range(point_count):
            # A key that has run out of values stays at its last.
            yield {
                key: values[min(number, len(values) - 1)] for key, values in values_by_key.items()
            }

    def corners(self) -> Iterator[Point]:
        """Yield the combinations of the ends and the choices of the problem's keys.

        The other keys stay at their first value. Of very many, a fixed random sample is taken.
        """
        first_point = next(self.extremes())
        keys = [key for key in self.search.space if key.startswith("problem.")]
        all_combinations = itertools.product(*map(self._ends_or_choices, keys))
        combinations = list(itertools.islice(all_combinations, _MOST_COMBINATIONS))
        if len(combinations) > _MOST_CORNERS:
            combinations = random.Random(0).sample(combinations, _MOST_CORNERS)
        for values in combinations:
            yield first_point | dict(zip(keys, values, strict=True))

    def range_errors(self, error_at: Callable[[Point], str]) -> Iterator[str]:
        """Yield an error for each range that is invalid between its ends, with a step that works.

        Args:
            error_at: Returns why a point is invalid, or an empty text if it is valid.
        """
        first_point = next(self.extremes())
        for key, domain in self.search.space.items():
            if not isinstance(domain, Range) or domain.step:
                continue
            span = domain.max - domain.min
            probes = [self._value(key, domain.min + share * span) for share in _PROBE_SHARES]
            errors = [error_at(first_point | {key: value}) for value in probes]
            if not all(errors):
                continue

            # Find the finest even step whose first two multiples are valid, or else the span.
            for step_count in range(_FEWEST_VALUES, 0, -1):
                step = float(f"{span / step_count:.6g}")
                points = [first_point | {key: domain.min + n * step} for n in (1, 2)]
                if step_count == 1 or not any(map(error_at, points)):
                    break
            yield (
                f"search.space: {key}: values between its ends are invalid, as {probes[0]:g} is "
                f"({errors[0].rstrip('.')}). Give the range `step: {step:g}`."
            )

    def next_valid_point(
        self, points: Sequence[Point], merits: Sequence[float], is_valid: Callable[[Point], bool]
    ) -> Point:
        """Return the sampler's choice, or a random point if that is invalid or was tried already.

        Args:
            points: The points that have been chosen so far, in order.
            merits: The merits of the first of them, as `next_point` takes them.
            is_valid: Returns whether the job can be built at a point.

        Returns:
            The next point. If no draw gives a new and valid one, the last is returned unchecked.
        """
        from optuna import samplers

        point = self.next_point(points, merits)
        with _quiet_optuna():
            # The flipped bit keeps these draws apart from the sampler's own.
            sampler = samplers.RandomSampler(self._seed(len(points)) ^ 2**31)
            study = self._study(points=[], merits=[], sampler=sampler)
            for _ in range(_MOST_DRAWS):
                if point not in points and is_valid(point):
                    break
                point = self._ask(study)
        return point

    def next_point(self, points: Sequence[Point], merits: Sequence[float]) -> Point:
        """Return the sampler's choice of the next point.

        It depends on nothing else, so a search that is continued chooses as an undisturbed one.

        Args:
            points: The points that have been chosen so far, in order.
            merits: The merits of the first of them; more is better. The rest are still running.
        """
        from optuna import samplers
        from scipy import stats

        seed = self._seed(len(points))
        random_point_count = max(6, 2 * len(self.search.space))
        sampler: BaseSampler
        with _quiet_optuna():
            if self.search.sampler == "random":
                sampler = samplers.RandomSampler(seed)
            elif self.search.sampler == "gp" and len(points) < _MOST_GP_POINTS:
                sampler = samplers.GPSampler(seed=seed, n_startup_trials=random_point_count)
                # Scores crowd near their best, and a failed point has none: only the order counts.
                # So each becomes its normal score, Phi^-1(rank / (n + 1)).
                quantiles = stats.rankdata(merits) / (len(merits) + 1)
                merits = stats.norm.ppf(quantiles).tolist()
            else:
                sampler = samplers.TPESampler(
                    seed=seed,
                    n_startup_trials=random_point_count,
                    multivariate=True,
                    constant_liar=True,
                )
            return self._ask(self._study(points, merits, sampler))

    def _ends_or_choices(self, key: str) -> list[Any]:
        domain = self.search.space[key]
        if isinstance(domain, list):
            return domain
        return [self._value(key, domain.min), self._value(key, domain.max)]

    def _seed(self, point_number: int) -> int:
        """Return the sampler's seed for one point: the search's seed, above 12 bits that count."""
        return self.search.seed * 2**12 + point_number % 2**12

    def _ask(self, study: "Study") -> Point:
        """Return the point that an Optuna study would try next."""
        params = study.ask(self._distributions()).params
        return {key: self._value(key, params[key]) for key in self.search.space}

    def _study(
        self, points: Sequence[Point], merits: Sequence[float], sampler: "BaseSampler"
    ) -> "Study":
        """Return an Optuna study that knows these points. Those with no merit count as running."""
        import optuna

        study = optuna.create_study(direction="maximize", sampler=sampler)
        distributions = self._distributions()
        for number, point in enumerate(points):
            params = self._params(point)
            if params is None:
                continue
            if number < len(merits):
                state = optuna.trial.TrialState.COMPLETE
                merit = merits[number]
            else:
                state = optuna.trial.TrialState.RUNNING
                merit = None
            trial = optuna.trial.create_trial(
                state=state, value=merit, params=params, distributions=distributions
            )
            study.add_trial(trial)
        return study

    def _distributions(self) -> dict[str, Any]:
        """Return each key's domain as an Optuna distribution. A choice goes by its index."""
        from optuna import distributions

        by_key: dict[str, Any] = {}
        for key, domain in self.search.space.items():
            if isinstance(domain, list):
                by_key[key] = distributions.CategoricalDistribution(range(len(domain)))
            elif key in self._whole_number_keys:
                by_key[key] = distributions.IntDistribution(
                    round(domain.min), round(domain.max), log=domain.log, step=int(domain.step or 1)
                )
            else:
                by_key[key] = distributions.FloatDistribution(
                    domain.min, domain.max, log=domain.log, step=domain.step
                )
        return by_key

    def _params(self, point: Mapping[str, Any]) -> dict[str, Any] | None:
        """Return a point as Optuna's parameters, or None for a stored point of another space."""
        params: dict[str, Any] = {}
        for key, domain in self.search.space.items():
            if key not in point:
                return None
            value = point[key]
            if isinstance(domain, list):
                if value not in domain:
                    return None
                params[key] = domain.index(value)
            elif isinstance(value, int | float) and domain.holds(value):
                params[key] = value
            else:
                return None
        return params

    def _value(self, key: str, param: Any) -> Any:
        """Return the setting that one of Optuna's parameters stands for. A number is rounded."""
        domain = self.search.space[key]
        if isinstance(domain, list):
            return domain[param]
        if key in self._whole_number_keys:
            return round(param)
        if domain.step:
            # This removes only the round-off of the multiples.
            digits = 12
        else:
            narrowness = max(abs(domain.min), abs(domain.max)) / (domain.max - domain.min)
            digits = max(_DIGITS, 1 + math.ceil(math.log10(_FEWEST_VALUES * narrowness)))
        rounded = float(f"{param:.{digits}g}")
        return min(max(rounded, domain.min), domain.max)


@contextmanager
def _quiet_optuna() -> Iterator[None]:
    """Silence Optuna's log, and all warnings, within the block."""
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)
