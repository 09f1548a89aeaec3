"""A job's grid, fanned out into one set of overrides per cell."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel

from hsray.errors import InputError
from hsray.formats.text import naming
from hsray.job.dotted import flatten, look_up
from hsray.optimization.run_settings import RunSettings
from hsray.problems.registry import BUILT_IN_NAMES, canonical_name, is_user_problem, settings_model
from hsray.problems.user_problem import UserSettings
from hsray.support.validation import types_in


class GridEntry:
    """One entry of the grid, whose lists fan out into every combination of their values.

    Args:
        number: Its place in the grid, counted from 1.
        values: The entry as it is written, like `{"beta": [10, 100], "sigma": 5}`.
        base: The normalized settings that it overrides.

    Attributes:
        place: How an error message names it.
        keys: The dotted names that it sets.
    """

    def __init__(self, number: int, values: Mapping[str, Any], base: Mapping[str, Any]) -> None:
        self.place = f"grid entry {number}"
        with naming(self.place):
            flat = flatten(values)
            models = _problem_models(flat, base)
            self._choices_by_key = [_choices(key, value, models) for key, value in flat.items()]
        keys: list[str] = []
        for choice in itertools.chain.from_iterable(self._choices_by_key):
            keys += choice.keys()
        self.keys = list(dict.fromkeys(keys))

    @property
    def cell_count(self) -> int:
        """The number of its combinations."""
        return math.prod(len(choices) for choices in self._choices_by_key)

    def overrides(self) -> Iterator[dict[str, Any]]:
        """Yield each combination, as values by dotted name. The last key varies fastest."""
        for combination in itertools.product(*self._choices_by_key):
            overrides: dict[str, Any] = {}
            for choice in combination:
                overrides |= choice
            yield overrides


def grid_entries(grid: Any, base: Mapping[str, Any]) -> list[GridEntry]:
    """Return the entries of a grid.

    Args:
        grid: The job's `grid`, which should be a list of mappings or a single one.
        base: The normalized settings that it overrides.
    """
    advice = "Give entries like '- {beta: [10, 100], sigma: 5}', or leave the key out."
    if not grid:
        raise InputError(f"grid: is empty. {advice}")
    if isinstance(grid, Mapping):
        grid = [grid]
    if not isinstance(grid, list) or not all(isinstance(entry, dict) for entry in grid):
        raise InputError(f"grid: should be a list of mappings. {advice}")
    return [GridEntry(number, entry, base) for number, entry in enumerate(grid, start=1)]


def takes_whole_numbers(key: str, base: Mapping[str, Any]) -> bool:
    """Return whether a setting takes whole numbers, and no others.

    Args:
        key: The setting's dotted name.
        base: The job's normalized settings, whose problem says which keys there are.
    """
    path = key.split(".")
    types: list[Any] = [RunSettings]
    if path[0] == "problem":
        types = _problem_models({}, base)
        path = path[1:]
    for name in path:
        # An index changes nothing, as the types of a list include those of its items.
        if not name.isdecimal():
            types = _types_of_field(name, types)
    return int in types and float not in types


def _types_of_field(name: str, owners: Sequence[Any]) -> list[Any]:
    """Return the types that a field takes, in all of the `owners` that are settings with it."""
    types: list[Any] = []
    for owner in owners:
        if _is_settings_class(owner) and name in owner.model_fields:
            types += types_in(owner.model_fields[name].annotation)
    return types


def _is_settings_class(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _choices(key: str, value: Any, models: list[type[BaseModel]]) -> list[dict[str, Any]]:
    """Return the overrides among which one key of an entry chooses.

    A setting that is itself a list, like the wavelengths, fans out only as a list of lists.
    """
    top_key, *path = key.split(".")
    setting_depth = 0
    if top_key == "problem":
        setting_depth = max((_list_depth_of_type(model, path) for model in models), default=0)
    if _list_depth_of_value(value) in (0, setting_depth):
        return [flatten({key: value})]
    if not value:
        raise InputError(f"{key}: the list is empty; give at least one value.")
    return [flatten({key: item}) for item in value]


def _problem_models(flat: Mapping[str, Any], base: Mapping[str, Any]) -> list[type[BaseModel]]:
    """Return the settings classes of the known problems that an entry names, or else the base."""
    problems = flat.get("problem.name") or flat.get("problem") or look_up(base, "problem.name")
    if not isinstance(problems, list):
        problems = [problems]
    models: list[type[BaseModel]] = []
    for problem in problems:
        name = problem
        if isinstance(problem, dict):
            name = problem.get("name")
        if is_user_problem(name):
            models.append(UserSettings)
        elif canonical_name(name) in BUILT_IN_NAMES:
            models.append(settings_model(canonical_name(name)))
    return models


def _list_depth_of_value(value: Any) -> int:
    """Return how many lists deep a value is: 0 for 5, 1 for [5], and 2 for [[5]]."""
    if not isinstance(value, list):
        return 0
    return 1 + max(map(_list_depth_of_value, value), default=0)


def _list_depth_of_type(annotation: Any, path: list[str]) -> int:
    """Return how many lists deep the setting at `path` within this type is."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        return _list_depth_of_type(arguments[0], path)
    if origin in (Union, UnionType):
        depths = [_list_depth_of_type(argument, path) for argument in arguments]
        # A plain list of what may be one number, as a period may, is a list of choices.
        if not path and depths[0] == 0:
            first_types = set(types_in(arguments[0]))
            if int in first_types or float in first_types:
                return 0
        return max(depths)
    if origin in (list, tuple, Sequence):
        if path:  # Its first name is an index into this list.
            return _list_depth_of_type(arguments[0], path[1:])
        return 1 + _list_depth_of_type(arguments[0], path)
    if path and _is_settings_class(annotation) and path[0] in annotation.model_fields:
        return _list_depth_of_type(annotation.model_fields[path[0]].annotation, path[1:])
    return 0
