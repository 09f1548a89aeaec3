"""From a problem's name and settings to the problem."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from hsray.errors import InputError
from hsray.problems.base import Problem, ProblemSettings
from hsray.settings import suggest, validate

# Module, settings class and problem class. Named, not imported, so that a run loads one solver.
_BUILT_IN = {
    "toy": ("toy", "ToySettings", "ToyProblem"),
    "bend": ("waveguide", "BendSettings", "WaveguideProblem"),
    "mode_converter": ("waveguide", "ModeConverterSettings", "WaveguideProblem"),
    "beam_splitter": ("waveguide", "BeamSplitterSettings", "WaveguideProblem"),
    "power_splitter": ("waveguide", "PowerSplitterSettings", "WaveguideProblem"),
    "wdm": ("waveguide", "WdmSettings", "WaveguideProblem"),
    "waveguide": ("waveguide", "WaveguideSettings", "WaveguideProblem"),
    "doe": ("grating", "DoeSettings", "GratingProblem"),
    "splitter_7x7": ("grating", "Splitter7x7Settings", "GratingProblem"),
}
BUILT_IN_NAMES = list(_BUILT_IN)


def make_problem(name: str, /, **settings: Any) -> Problem:
    """The problem called `name`, with its own settings as keywords."""
    return build_problem(problem_settings({**settings, "name": name}))


def problem_settings(values: Mapping[str, Any], prefix: str = "") -> ProblemSettings:
    """Validate a mapping that holds `name` and the problem's own keys."""
    name = str(values.get("name", "")).strip().lower()
    if name not in _BUILT_IN:
        raise InputError(f"{prefix}name: unknown problem {name!r}. {suggest(name, BUILT_IN_NAMES)}")
    return validate(settings_model(name), {**values, "name": name}, prefix)


def settings_model(name: str) -> type[ProblemSettings]:
    """The settings class of a built-in problem."""
    module, model, _ = _BUILT_IN[name]
    return getattr(import_module(f"hsray.problems.{module}"), model)


def build_problem(settings: ProblemSettings) -> Problem:
    """The problem that validated `settings` describe."""
    module, _, problem = _BUILT_IN[settings.name]
    return getattr(import_module(f"hsray.problems.{module}"), problem)(settings)
