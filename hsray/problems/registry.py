"""From a problem's name and settings to the problem."""

import re
import warnings
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from pydantic_core import to_jsonable_python

from hsray.errors import InputError, refuse
from hsray.formats.text import naming
from hsray.problems.problem import Problem
from hsray.problems.problem_settings import ProblemSettings
from hsray.problems.user_problem import UserProblem, UserSettings, user_settings
from hsray.problems.wavelengths import RANGE_KEYS
from hsray.process.reading import spelled_out
from hsray.support.cores import fit_threads_to_cores
from hsray.support.validation import edited_value, suggest, validate, validate_good_keys


class _BuiltIn(NamedTuple):
    """A built-in problem's classes. They are named, not imported, so a run loads one solver."""

    #: The module or the package in `hsray.problems` that has both classes.
    module: str
    settings_class: str
    problem_class: str


_BUILT_IN = {
    "toy": _BuiltIn("toy", "ToySettings", "ToyProblem"),
    "bend": _BuiltIn("waveguide", "BendSettings", "WaveguideProblem"),
    "mode_converter": _BuiltIn("waveguide", "ModeConverterSettings", "WaveguideProblem"),
    "beam_splitter": _BuiltIn("waveguide", "BeamSplitterSettings", "WaveguideProblem"),
    "power_splitter": _BuiltIn("waveguide", "PowerSplitterSettings", "WaveguideProblem"),
    "crossing": _BuiltIn("waveguide", "CrossingSettings", "WaveguideProblem"),
    "wdm": _BuiltIn("waveguide", "WdmSettings", "WaveguideProblem"),
    "waveguide": _BuiltIn("waveguide", "WaveguideSettings", "WaveguideProblem"),
    "grating_coupler": _BuiltIn("coupler", "CouplerSettings", "CouplerProblem"),
    "doe": _BuiltIn("grating", "DoeSettings", "GratingProblem"),
    "splitter_7x7": _BuiltIn("grating", "Splitter7x7Settings", "GratingProblem"),
    "metagrating": _BuiltIn("grating", "MetagratingSettings", "GratingProblem"),
    "grating": _BuiltIn("grating", "GratingSettings", "GratingProblem"),
}
BUILT_IN_NAMES = list(_BUILT_IN)


def make_problem(name: str | Callable[..., Any], /, **settings: Any) -> Problem:
    """Build the problem called `name`, with its own settings as keywords.

    For your own, give `file.py:function`, `module:function` or the function itself, and `shape`.
    """
    checked = problem_settings({**settings, "name": name})
    for warning in checked.ignored().values():
        warnings.warn(warning, stacklevel=2)
    return build_problem(checked)


def problem_settings(
    values: Mapping[str, Any], prefix: str = "", folder: Path | None = None, is_stored: bool = False
) -> ProblemSettings:
    """Validate a problem's settings. A name that is not built in runs the user's code.

    Args:
        values: The problem's `name` and its own keys.
        prefix: What a message puts before each key, like "problem.".
        folder: Where to look for the user's code, and for a process's file.
        is_stored: Whether the values are those of a stored trial. They are then spared
            `input_errors`, so that the trial still opens.

    Returns:
        The settings, with each derived default filled in.

    Raises:
        InputError: With a line for each fault.
    """
    if is_user_problem(values.get("name")):
        return user_settings(values, prefix, folder)
    name = _built_in_name(values.get("name"), prefix)
    model = settings_model(name)
    given = {**values, "name": name}
    if given.get("process") is not None and "process" in model.model_fields:
        with naming(f"{prefix}process"):
            given["process"] = spelled_out(given["process"], folder or Path.cwd())
    given |= _edited_lists(model, given, prefix)

    errors: list[str] = []
    settings = validate_good_keys(model, given, errors, prefix)
    if settings is not None:
        settings = settings.completed()
        errors += [prefix + error for error in settings.errors()]
        if not is_stored:
            errors += [prefix + error for error in settings.input_errors()]
    refuse(errors)
    assert settings is not None
    return settings


def _built_in_name(given: object, prefix: str) -> str:
    """Return the canonical name of a built-in problem, or refuse it with a suggestion."""
    name = canonical_name(given)
    if name in _BUILT_IN:
        return name
    if name:
        error = f"unknown problem {name!r:.80}"
    else:
        error = "is required"
    raise InputError(
        f"{prefix}name: {error}. {suggest(name, BUILT_IN_NAMES)} "
        "Your own is file.py:function or module:function."
    )


def _edited_lists(
    model: type[ProblemSettings], given: Mapping[str, Any], prefix: str
) -> dict[str, Any]:
    """Return each default list that the user edits by a mapping, with those edits made.

    A mapping that has a key of a range, like `from`, is that range and no edit.
    """
    edited = {}
    for key, field in model.model_fields.items():
        value = given.get(key)
        if isinstance(value, Mapping) and isinstance(field.default, tuple):
            is_a_range = any(range_key in value for range_key in RANGE_KEYS)
            if not is_a_range:
                edited[key] = edited_value(to_jsonable_python(field.default), value, prefix + key)
    return edited


def canonical_name(name: object) -> str:
    """Spell a name as the registry does: `Mode Converter` becomes `mode_converter`."""
    lower_case = str(name or "").strip().lower()
    return re.sub(r"[\s-]+", "_", lower_case)


def is_user_problem(name: object) -> bool:
    """Return whether a problem's `name` is a function, or names one as `file.py:function` does."""
    return callable(name) or (isinstance(name, str) and ":" in name)


def settings_model(name: str) -> type[ProblemSettings]:
    """Return the settings class of a user's problem, or of a built-in one by its canonical name."""
    if is_user_problem(name):
        return UserSettings
    built_in = _BUILT_IN[name]
    module = import_module(f"hsray.problems.{built_in.module}")
    return getattr(module, built_in.settings_class)


def build_problem(settings: ProblemSettings) -> Problem:
    """Build the problem that `settings`, from `problem_settings`, describe."""
    fit_threads_to_cores()
    if isinstance(settings, UserSettings):
        return UserProblem(settings)
    built_in = _BUILT_IN[settings.name]
    module = import_module(f"hsray.problems.{built_in.module}")
    problem_class = getattr(module, built_in.problem_class)
    return problem_class(settings)


def stored_problem(values: Mapping[str, Any]) -> Problem:
    """Build the problem of a stored trial, without running any code of the user's.

    Args:
        values: The problem's settings, as they were stored.

    Returns:
        The problem. A user's own has only its geometry, and cannot score a design.
    """
    if not is_user_problem(values["name"]):
        return build_problem(problem_settings(values, is_stored=True))
    declared = {key: value for key, value in values.items() if key in UserSettings.model_fields}
    return UserProblem(validate(UserSettings, declared))
