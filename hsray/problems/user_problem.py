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
from hsray.problems.code_capture import capture
from hsray.problems.columns import WORST_ETCH, Condition, users_column
from hsray.problems.metrics import COMMON_METRICS, Metric
from hsray.problems.problem import Problem
from hsray.problems.problem_settings import ProblemSettings
from hsray.problems.ranking import Ranking
from hsray.problems.user_code import UserCode
from hsray.support.validation import suggest, validate

# A metric may not have the name of one of these basic columns. One that has the name of any other
# column gets a prefix: see `users_column`.
_TAKEN_NAMES = {
    *("loss", "dob", "x_min", "x_max", "step", "flipped_pixels", "step_distance", "feasible"),
    *("trial_id", "status", "error", "problem", "projection", "beta", "sigma", "seed", "steps"),
    *("seconds", "cpu_seconds", "last_step", "node", "ended_at", "cell", "cell_id", "warnings"),
    *("solves", WORST_ETCH.column("loss")),
    *("min_width_nm", "min_spacing_nm", "min_feature_nm", "etch_nm", "robust", "ramp", "device"),
}

# A metric that has the name of a built-in one improves the same way, unless `rank_by` says not.
_USUALLY_MAXIMIZED = {
    "transmission": True,
    "worst_transmission": True,
    "efficiency": True,
    "margin": True,
    "score": True,
    "reflection": False,
    "uniformity_error": False,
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
        # As a computed field, the hash of the code counts in a trial's id.
        if self._code is None:
            return None
        return self._code.digest

    @property
    def code(self) -> UserCode | None:
        """The snapshot of the user's code. It is None if the function was given as an object."""
        return self._code

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @field_validator("shape", "files", mode="before")
    @classmethod
    def _single_value_as_list(cls, value: Any) -> Any:
        if isinstance(value, Integral | str):
            return [value]
        return value

    @model_validator(mode="after")
    def _fits_the_shape(self) -> Self:
        if prod(self.shape) > MOST_PIXELS:
            raise ValueError(f"'shape' is over the limit of {MOST_PIXELS:,} pixels.")
        needs_two_axes = self.pixel_nm or self.symmetry != "none"
        if needs_two_axes and len(self.shape) != 2:
            raise ValueError("'pixel_nm' and 'symmetry' need a shape with two axes.")
        if self.symmetry in NEED_A_SQUARE and self.shape[0] != self.shape[1]:
            raise ValueError(f"the symmetry '{self.symmetry}' needs a square shape.")
        return self

    def run_defaults(self) -> dict[str, Any]:
        if self.pixel_nm:
            return {}
        # Outside a layout, neighbours in the array need have nothing to do with each other.
        return {"beta": 2, "sigma": 0}


def user_settings(values: Mapping[str, Any], prefix: str, folder: Path | None) -> UserSettings:
    """Validate the settings of a user's problem. This runs the module that holds its function.

    Args:
        values: The problem's keys. `name` is the function itself, or a text that names it.
        prefix: What a message puts before each key, like "problem.".
        folder: The folder that holds the code. If it is None, the name is taken as relative to
            the working folder.

    Returns:
        The settings, which hold the function itself or a snapshot of its code.
    """
    function = None
    if callable(values["name"]):
        function = values["name"]
        name = getattr(function, "__name__", "function")
    else:
        name = values["name"].strip()
    settings = validate(UserSettings, {**values, "name": name}, prefix)
    settings._function = function

    with naming(f"{prefix}name"):
        if function is None:
            file_or_module = name.rpartition(":")[0]
            folder = folder or code_folder(name, Path.cwd())
            settings._code = capture(file_or_module, folder, settings.files)
        with _user_function(settings, failure=InputError) as found:
            function = found
    _check_options(function, settings.options, prefix)
    return settings


def code_folder(name: str, start: Path) -> Path:
    """Return the folder in which to look for the code of a user's problem.

    Args:
        name: The problem's name, `file.py:function` or `module:function`.
        start: The folder to which a file's path is relative. A module is looked for there.
    """
    file_or_module = name.strip().rpartition(":")[0]
    if file_or_module.endswith(".py"):
        return (start / user_path(file_or_module)).parent
    return start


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
        own_metrics = {}
        for name, maximize in (_USUALLY_MAXIMIZED | {merit: settings.maximize}).items():
            own_metrics[name] = Metric(name.replace("_", " "), maximize=maximize)
        self.declared_metrics = COMMON_METRICS | own_metrics

    def score_response(
        self, x: torch.Tensor, response: torch.Tensor
    ) -> tuple[torch.Tensor, dict[str, float]]:
        with _user_function(self.settings, failure=SolverError) as function:
            # Copies, so that the function can spoil neither the run nor a later call.
            answer = function(x.clone(), **copy.deepcopy(self.settings.options))
        if isinstance(answer, tuple) and len(answer) == 2:
            loss, metrics = answer
        else:
            loss = answer
            metrics = {}
        with naming(self.settings.name):
            return _checked_loss(loss, x), self._checked_metrics(metrics)

    def _checked_metrics(self, metrics: Any) -> dict[str, float]:
        """Return the function's metrics as floats, under the names of their columns."""
        if not isinstance(metrics, Mapping):
            raise InputError(f"the metrics should be a dict; got {type(metrics).__name__}.")
        numbers = {}
        for name, value in metrics.items():
            _check_metric_name(name)
            numbers[users_column(name)] = _metric_as_float(name, value)
        known = ["loss", "dob", *numbers]
        if self.ranking.metric not in known:
            raise InputError(f"rank_by: no such metric. {suggest(self.ranking.metric, known)}")
        return numbers


def _check_metric_name(name: Any) -> None:
    if not (isinstance(name, str) and name.isidentifier()):
        raise InputError(f"the metric {name!r} needs a name of letters, digits and _.")
    condition, _ = Condition.parse(name)
    if name in _TAKEN_NAMES or condition.binarized:
        raise InputError(f"the metric name '{name}' is one of hsray's own; rename it.")


def _metric_as_float(name: str, value: Any) -> float:
    if torch.is_tensor(value):
        value = value.detach()
    try:
        return float(value)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"the metric '{name}' should be a single number.") from None


@contextmanager
def _user_function(
    settings: UserSettings, failure: type[Exception]
) -> Iterator[Callable[..., Any]]:
    """Yield the user's function, which can import from its snapshot until the block ends.

    What the snapshot's code raises becomes a `failure` that gives the file and the line.
    """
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
        raise failure(f"{_place_of(error, code)}{type(error).__name__}: {error}") from error


def _place_of(error: BaseException, code: UserCode) -> str:
    """Return the user's last line that an error passed, like "mine.py, line 3: ", or else ""."""
    own_files = tuple(f"/{name}" for name, _ in code.files)
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if frame.filename.endswith(own_files):
            return f"{Path(frame.filename).name}, line {frame.lineno}: "
    return ""


def _function_in(module: Any, name: str) -> Callable[..., Any]:
    """Return the function that a module has under a name, which may be dotted."""
    try:
        function = operator.attrgetter(name)(module)
    except AttributeError:
        defined_there = [
            key
            for key, value in vars(module).items()
            if getattr(value, "__module__", "") == module.__name__
        ]
        raise InputError(f"the code has no '{name}'. {suggest(name, defined_there)}") from None
    if not callable(function) or inspect.isclass(function):
        raise InputError(f"'{name}' should be a function of the design, or a callable object.")
    return function


def _check_options(function: Callable[..., Any], options: Mapping[str, Any], prefix: str) -> None:
    """Refuse options with which `function(x, **options)` cannot be called."""
    try:
        # A torch module takes the arguments of its `forward`.
        signature = inspect.signature(getattr(function, "forward", function))
    except ValueError:
        return  # Compiled functions do not tell.
    parameters = list(signature.parameters.values())
    takes_any_keyword = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    if not takes_any_keyword:
        names = [parameter.name for parameter in parameters[1:]]
        for key in options.keys() - names:
            if names:
                hint = suggest(key, names)
            else:
                hint = "It takes none."
            raise InputError(f"{prefix}options.{key}: the function has no such argument. {hint}")
    try:
        signature.bind(None, **options)
    except TypeError as error:
        raise InputError(f"{prefix}options: cannot call function(x, **options): {error}.") from None


def _checked_loss(loss: Any, x: torch.Tensor) -> torch.Tensor:
    """Return the function's loss as a double-precision scalar, or say what is wrong with it."""
    expected = "the loss should be a torch tensor with one real number"
    if not torch.is_tensor(loss):
        raise InputError(f"{expected}; got {type(loss).__name__}.")
    if loss.numel() != 1 or not loss.is_floating_point():
        raise InputError(f"{expected}; got {loss.dtype} {tuple(loss.shape)}.")
    needs_gradient = x.requires_grad and torch.is_grad_enabled()
    if needs_gradient and not loss.requires_grad:
        raise InputError("the loss has no gradient. Compute it from x with torch operations only.")
    return loss.reshape(()).double()
