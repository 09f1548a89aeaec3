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
    """One entry of the grid: for each of its keys, the values to take."""

    def __init__(self, number: int, values: Mapping[str, Any], base: Mapping[str, Any]) -> None:
        self.place = f"grid entry {number}"
        with naming(self.place):
            flat = flatten(values)
            models = _problem_models(flat, base)
            self._choices = [_choices(key, value, models) for key, value in flat.items()]
        #: The dotted names that this entry sets.
        self.keys = list(dict.fromkeys(k for each in self._choices for one in each for k in one))

    @property
    def cell_count(self) -> int:
        return math.prod(len(choices) for choices in self._choices)

    def overrides(self) -> Iterator[dict[str, Any]]:
        """Dotted names and their values, for each cell. The last key varies fastest."""
        for combination in itertools.product(*self._choices):
            yield {key: value for choice in combination for key, value in choice.items()}


def grid_entries(grid: Any, base: Mapping[str, Any]) -> list[GridEntry]:
    """The entries of `grid`, which is a list of mappings or a single one."""
    entries = [grid] if isinstance(grid, Mapping) else grid
    if not grid or not isinstance(entries, list) or not all(isinstance(e, dict) for e in entries):
        error = "should be a list of mappings" if grid else "is empty"
        raise InputError(
            f"grid: {error}. Give entries like '- {{beta: [10, 100], sigma: 5}}', "
            "or leave the key out."
        )
    return [GridEntry(number, entry, base) for number, entry in enumerate(entries, start=1)]


def _choices(key: str, value: Any, models: list[type[BaseModel]]) -> list[dict[str, Any]]:
    # A setting that is itself a list, like the wavelengths, fans out only as a list of lists.
    head, *path = key.split(".")
    own_depth = max((_list_depth(m, path) for m in models), default=0) if head == "problem" else 0
    values = value if _nesting(value) not in (0, own_depth) else [value]
    if not values:
        raise InputError(f"{key}: the list is empty; give at least one value.")
    return [flatten({key: item}) for item in values]


def _problem_models(flat: Mapping[str, Any], base: Mapping[str, Any]) -> list[type[BaseModel]]:
    given = flat.get("problem.name") or flat.get("problem") or look_up(base, "problem.name")
    problems = given if isinstance(given, list) else [given]
    names = (p.get("name") if isinstance(p, dict) else p for p in problems)
    return [
        UserSettings if is_user_problem(name) else settings_model(canonical_name(name))
        for name in names
        if is_user_problem(name) or canonical_name(name) in BUILT_IN_NAMES
    ]


def takes_whole_numbers(key: str, base: Mapping[str, Any]) -> bool:
    head, *path = key.split(".")
    kinds: list[Any] = _problem_models({}, base) if head == "problem" else [RunSettings]
    for part in path if head == "problem" else [head, *path]:
        models = [k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)]
        if not part.isdecimal():
            fields = (model.model_fields[part] for model in models if part in model.model_fields)
            kinds = [kind for field in fields for kind in types_in(field.annotation)]
    return int in kinds and float not in kinds


def _nesting(value: Any) -> int:
    return 1 + max(map(_nesting, value), default=0) if isinstance(value, list) else 0


def _list_depth(annotation: Any, path: list[str]) -> int:
    """How many lists deep the setting at `path` within this type is."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _list_depth(arguments[0], path)
    if origin in (Union, UnionType):
        depths = [_list_depth(argument, path) for argument in arguments]
        # A plain list of what may be one number, as a period may, is a list of choices.
        is_number = not path and {int, float} & set(types_in(arguments[0])) and not depths[0]
        return 0 if is_number else max(depths)
    if origin in (list, tuple, Sequence):
        return _list_depth(arguments[0], path[1:]) + (not path)
    if path and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        field = annotation.model_fields.get(path[0])
        return _list_depth(field.annotation, path[1:]) if field else 0
    return 0
