"""From a problem's name and settings to the problem."""

import re
import warnings
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from hsray.errors import InputError, refuse
from hsray.formats.text import naming
from hsray.problems.problem import Problem
from hsray.problems.problem_settings import ProblemSettings
from hsray.problems.user_problem import UserProblem, UserSettings, user_settings
from hsray.problems.wavelengths import RANGE_KEYS
from hsray.process.reading import spelled_out
from hsray.support.cores import fit_threads_to_cores
from hsray.support.validation import edited_value, salvage, suggest, validate

# Module, settings class and problem class. Named, not imported, so that a run loads one solver.
_BUILT_IN = {
    "toy": ("toy", "ToySettings", "ToyProblem"),
    "bend": ("waveguide", "BendSettings", "WaveguideProblem"),
    "mode_converter": ("waveguide", "ModeConverterSettings", "WaveguideProblem"),
    "beam_splitter": ("waveguide", "BeamSplitterSettings", "WaveguideProblem"),
    "power_splitter": ("waveguide", "PowerSplitterSettings", "WaveguideProblem"),
    "crossing": ("waveguide", "CrossingSettings", "WaveguideProblem"),
    "wdm": ("waveguide", "WdmSettings", "WaveguideProblem"),
    "waveguide": ("waveguide", "WaveguideSettings", "WaveguideProblem"),
    "grating_coupler": ("coupler", "CouplerSettings", "CouplerProblem"),
    "doe": ("grating", "DoeSettings", "GratingProblem"),
    "splitter_7x7": ("grating", "Splitter7x7Settings", "GratingProblem"),
    "metagrating": ("grating", "MetagratingSettings", "GratingProblem"),
    "grating": ("grating", "GratingSettings", "GratingProblem"),
}
BUILT_IN_NAMES = list(_BUILT_IN)


def make_problem(name: str | Callable[..., Any], /, **settings: Any) -> Problem:
    """The problem called `name`, with its own settings as keywords.

    For your own, give `file.py:function`, `module:function` or the function itself, and `shape`.
    """
    checked = problem_settings({**settings, "name": name})
    for warning in checked.ignored().values():
        warnings.warn(warning, stacklevel=2)
    return build_problem(checked)


def problem_settings(
    values: Mapping[str, Any], prefix: str = "", folder: Path | None = None, is_stored: bool = False
) -> ProblemSettings:
    """Validate a mapping that holds `name` and the problem's own keys.

    A name that is not built in runs the user's code. That, and a process's file, are looked for in
    `folder`.
    """
    if is_user_problem(values.get("name")):
        return user_settings(values, prefix, folder)
    name = canonical_name(values.get("name"))
    if name not in _BUILT_IN:
        error = f"unknown problem {name!r:.80}" if name else "is required"
        raise InputError(
            f"{prefix}name: {error}. {suggest(name, BUILT_IN_NAMES)} "
            "Your own is file.py:function or module:function."
        )
    model = settings_model(name)
    given = {**values, "name": name}
    if given.get("process") is not None and "process" in model.model_fields:
        with naming(f"{prefix}process"):
            given["process"] = spelled_out(given["process"], folder or Path.cwd())
    for key, field in model.model_fields.items():
        if (
            isinstance(given.get(key), Mapping)
            and isinstance(field.default, tuple)
            and not {*RANGE_KEYS} & {*given[key]}
        ):
            given[key] = edited_value(to_jsonable_python(field.default), given[key], prefix + key)
    errors: list[str] = []
    settings = salvage(model, given, errors, prefix)
    if settings is not None:
        settings = settings.completed()
        found = [*settings.errors(), *(() if is_stored else settings.input_errors())]
        errors += (prefix + error for error in found)
    refuse(errors)
    assert settings is not None
    return settings


def canonical_name(name: object) -> str:
    """`Mode Converter` and `mode-converter` are `mode_converter`."""
    return re.sub(r"[\s-]+", "_", str(name or "").strip().lower())


def is_user_problem(name: object) -> bool:
    return callable(name) or (isinstance(name, str) and ":" in name)


def settings_model(name: str) -> type[ProblemSettings]:
    """The settings class of the problem called `name`."""
    if is_user_problem(name):
        return UserSettings
    module, model, _ = _BUILT_IN[name]
    return getattr(import_module(f"hsray.problems.{module}"), model)


def build_problem(settings: ProblemSettings) -> Problem:
    """The problem that validated `settings` describe."""
    fit_threads_to_cores()
    if isinstance(settings, UserSettings):
        return UserProblem(settings)
    module, _, problem = _BUILT_IN[settings.name]
    return getattr(import_module(f"hsray.problems.{module}"), problem)(settings)


def stored_problem(values: Mapping[str, Any]) -> Problem:
    """The problem of a stored trial. Runs no user's code, so a user's has only its geometry."""
    if not is_user_problem(values["name"]):
        return build_problem(problem_settings(values, is_stored=True))
    own = {key: value for key, value in values.items() if key in UserSettings.model_fields}
    return UserProblem(validate(UserSettings, own))
