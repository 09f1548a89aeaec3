"""Any differentiable torch function as a problem."""

import copy
import inspect
import operator
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from math import prod
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Self

import torch
from pydantic import Field, JsonValue, PrivateAttr, computed_field, field_validator, model_validator

from hsray.errors import InputError, SolverError
from hsray.formats.array_shapes import MOST_PIXELS
from hsray.formats.text import naming, user_path
from hsray.geometry.region import Region
from hsray.geometry.symmetry import NEED_A_SQUARE, Symmetry
from hsray.problems.columns import WORST_ETCH, Condition, users_column
from hsray.problems.metrics import COMMON_METRICS, Metric
from hsray.problems.problem import Problem
from hsray.problems.problem_settings import ProblemSettings
from hsray.problems.ranking import Ranking
from hsray.problems.user_code import UserCode, capture
from hsray.support.validation import suggest, validate

# The basic columns. A metric with the name of any other moves aside: see `users_column`.
_TAKEN_NAMES = {
    *("loss", "dob", "x_min", "x_max", "step", "flipped_pixels", "step_distance", "feasible"),
    *("trial_id", "status", "error", "problem", "projection", "beta", "sigma", "seed", "steps"),
    *("seconds", "cpu_seconds", "last_step", "node", "ended_at", "cell", "cell_id", "warnings"),
    *("solves", WORST_ETCH.column("loss")),
    *("min_width_nm", "min_spacing_nm", "min_feature_nm", "etch_nm", "robust", "ramp", "device"),
}

# A metric that has the name of a built-in one improves the same way, unless `rank_by` says not.
_USUAL_DIRECTIONS = {
    **dict.fromkeys(("transmission", "worst_transmission", "efficiency", "margin", "score"), True),
    **dict.fromkeys(("reflection", "uniformity_error"), False),
}


class UserSettings(ProblemSettings):
    """Your own function of the design. It returns the loss, or the loss and a dict of metrics."""

    name: str
    """`file.py:function` or `module:function`."""
    shape: tuple[Annotated[int, Field(ge=1)], ...] = Field(min_length=1, max_length=3)
    """The design's size in pixels, along each axis."""
    options: dict[str, JsonValue] = {}
    """Keyword arguments for the function."""
    files: tuple[str, ...] = ()
    """Data files that the code reads, relative to its folder. Hashed and shipped with it."""
    rank_by: str = "loss"
    """The metric by which designs are compared."""
    maximize: bool = False
    """Whether more of that metric is better."""
    periodic: bool = False
    """Whether the design wraps round at its edges."""
    symmetry: Symmetry = "none"
    """The symmetry that a run imposes."""
    pixel_nm: float | None = Field(None, gt=0)
    """A pixel's size. Makes a 2D design a layout: blurred, measured, and exported as GDS."""

    _code: UserCode | None = PrivateAttr(None)
    _function: Callable[..., Any] | None = PrivateAttr(None)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def source_sha256(self) -> str | None:
        return self._code.digest if self._code else None

    @property
    def code(self) -> UserCode | None:
        """None for a function that was given as an object."""
        return self._code

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @field_validator("shape", "files", mode="before")
    @classmethod
    def _one_will_do(cls, value: Any) -> Any:
        return [value] if isinstance(value, Integral | str) else value

    @model_validator(mode="after")
    def _fits_the_shape(self) -> Self:
        if prod(self.shape) > MOST_PIXELS:
            raise ValueError(f"'shape' is over the limit of {MOST_PIXELS:,} pixels.")
        if len(self.shape) != 2 and (self.pixel_nm or self.symmetry != "none"):
            raise ValueError("'pixel_nm' and 'symmetry' need a shape with two axes.")
        if self.symmetry in NEED_A_SQUARE and self.shape[0] != self.shape[1]:
            raise ValueError(f"the symmetry '{self.symmetry}' needs a square shape.")
        return self

    def run_defaults(self) -> dict[str, Any]:
        # Outside a layout, neighbours in the array need have nothing to do with each other.
        return {} if self.pixel_nm else {"beta": 2, "sigma": 0}


def user_settings(values: Mapping[str, Any], prefix: str, folder: Path | None) -> UserSettings:
    """Validate a user's problem, which runs its module. `folder` holds the code."""
    function = values["name"] if callable(values["name"]) else None
    name = getattr(function, "__name__", "function") if function else values["name"].strip()
    settings = validate(UserSettings, {**values, "name": name}, prefix)
    settings._function = function
    with naming(f"{prefix}name"):
        if function is None:
            target = name.rpartition(":")[0]
            folder = folder or code_folder(name, Path.cwd())
            settings._code = capture(target, folder, settings.files)
        with _opened(settings, InputError) as found:
            function = found
    _check_options(function, settings.options, prefix)
    return settings


def code_folder(name: str, start: Path) -> Path:
    """Where to look for the code of the problem `name`, if paths are relative to `start`."""
    target = name.strip().rpartition(":")[0]
    return (start / user_path(target)).parent if target.endswith(".py") else start


class UserProblem(Problem):
    """A problem whose loss is a user's own function."""

    settings: UserSettings

    def __init__(self, settings: UserSettings) -> None:
        self.settings = settings
        self.region = Region(
            settings.shape,
            settings.pixel_nm or 0,
            symmetry=settings.symmetry,
            periodic=settings.periodic,
        )
        merit = users_column(settings.rank_by)
        self.ranking = Ranking(merit, settings.maximize)
        self.merits = (merit,)
        directions = _USUAL_DIRECTIONS | {merit: settings.maximize}
        self.declared_metrics = COMMON_METRICS | {
            name: Metric(name.replace("_", " "), maximize=way) for name, way in directions.items()
        }

    def score_response(
        self, x: torch.Tensor, response: torch.Tensor
    ) -> tuple[torch.Tensor, dict[str, float]]:
        with _opened(self.settings, SolverError) as function:
            # Copies, so that the function can spoil neither the run nor a later call.
            answer = function(x.clone(), **copy.deepcopy(self.settings.options))
        loss, metrics = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, {})
        with naming(self.settings.name):
            return _checked_loss(loss, x), self._checked_metrics(metrics)

    def _checked_metrics(self, metrics: Any) -> dict[str, float]:
        if not isinstance(metrics, Mapping):
            raise InputError(f"the metrics should be a dict; got {type(metrics).__name__}.")
        numbers = {}
        for name, value in metrics.items():
            if not (isinstance(name, str) and name.isidentifier()):
                raise InputError(f"the metric {name!r} needs a name of letters, digits and _.")
            if name in _TAKEN_NAMES or Condition.parse(name)[0].binarized:
                raise InputError(f"the metric name '{name}' is one of hsray's own; rename it.")
            try:
                number = float(value.detach() if torch.is_tensor(value) else value)
            except (TypeError, ValueError, RuntimeError):
                raise InputError(f"the metric '{name}' should be a single number.") from None
            numbers[users_column(name)] = number
        if self.ranking.metric not in (known := ["loss", "dob", *numbers]):
            raise InputError(f"rank_by: no such metric. {suggest(self.ranking.metric, known)}")
        return numbers


@contextmanager
def _opened(settings: UserSettings, failure: type[Exception]) -> Iterator[Callable[..., Any]]:
    """The function. What its code raises becomes a `failure` that gives the file and line."""
    code = settings.code
    if code is None:
        assert settings._function is not None
        yield settings._function
        return
    try:
        with code.imported() as module:
            yield _function_in(module, settings.name.rpartition(":")[2])
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [f for f in frames if f.filename.endswith(tuple(f"/{n}" for n, _ in code.files))]
        place = f"{Path(own[-1].filename).name}, line {own[-1].lineno}: " if own else ""
        raise failure(f"{place}{type(error).__name__}: {error}") from error


def _function_in(module: Any, name: str) -> Callable[..., Any]:
    try:
        function = operator.attrgetter(name)(module)
    except AttributeError:
        own = [
            k for k, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        raise InputError(f"the code has no '{name}'. {suggest(name, own)}") from None
    if not callable(function) or inspect.isclass(function):
        raise InputError(f"'{name}' should be a function of the design, or a callable object.")
    return function


def _check_options(function: Callable[..., Any], options: Mapping[str, Any], prefix: str) -> None:
    try:
        signature = inspect.signature(getattr(function, "forward", function))
    except ValueError:
        return  # Compiled functions do not tell.
    parameters = list(signature.parameters.values())
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        names = [parameter.name for parameter in parameters[1:]]
        for key in options.keys() - names:
            hint = suggest(key, names) if names else "It takes none."
            raise InputError(f"{prefix}options.{key}: the function has no such argument. {hint}")
    try:
        signature.bind(None, **options)
    except TypeError as error:
        raise InputError(f"{prefix}options: cannot call function(x, **options): {error}.") from None


def _checked_loss(loss: Any, x: torch.Tensor) -> torch.Tensor:
    if not torch.is_tensor(loss) or loss.numel() != 1 or not loss.is_floating_point():
        found = (
            f"{loss.dtype} {tuple(loss.shape)}" if torch.is_tensor(loss) else type(loss).__name__
        )
        raise InputError(f"the loss should be a torch tensor with one real number; got {found}.")
    if x.requires_grad and torch.is_grad_enabled() and not loss.requires_grad:
        raise InputError("the loss has no gradient. Compute it from x with torch operations only.")
    return loss.reshape(()).double()
