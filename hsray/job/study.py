"""The part of a job that says which cells there are: its grid or search, and its stages."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hsray.errors import InputError
from hsray.job.dotted import flatten, merge, overlap
from hsray.job.grid import GridEntry, grid_entries, takes_whole_numbers
from hsray.job.keys import CELL_KEYS, key_errors
from hsray.job.search import Search, Space
from hsray.job.sweep_settings import StageSettings
from hsray.support.validation import validate, validate_good_keys

_MOST_STAGES = 32
# The two ways in which a job fans out into points. Either stands at the top, or in the first stage.
_FAN_OUT_KEYS = ("grid", "search")


class Study:
    """A job's grid or search, and its stages, read and checked.

    Args:
        document: The normalized job.
        base: Its settings above the grid.
        changed_keys: The dotted names that came from `--set`. Nothing here may override them.
        errors: Takes each fault that can be read past. Any other is raised as an InputError.

    Attributes:
        stages: Which trials go on into each stage. It is empty if the job has no `stages`.
        stage_overrides: What each stage sets of the problem and the run, by dotted name.
        space: The space of the search, or None for a grid.
        keys: The dotted names that the grid or the search sets. A name may come more than once.
    """

    def __init__(
        self,
        document: Mapping[str, Any],
        base: Mapping[str, Any],
        changed_keys: Sequence[str],
        errors: list[str],
    ) -> None:
        self._changed_keys = changed_keys
        self._errors = errors
        listed_stages = _listed_stages(document)
        fan_out = _grid_or_search([document, *listed_stages[:1]])

        self.stage_overrides: list[dict[str, Any]] = []
        stages = []
        for number, values in enumerate(listed_stages):
            settings, overrides = self._read_stage(number, values)
            stages.append(settings)
            self.stage_overrides.append(overrides)
        self.stages = tuple(stages)

        first_stage = base
        if stages:
            first_stage = merge(base, self.stage_overrides[0])
        self.space: Space | None = None
        self.keys: list[str] = []
        self._entries: list[GridEntry] = []
        if "search" in fan_out:
            self._read_search(fan_out["search"], first_stage)
        else:
            self._read_grid(fan_out.get("grid", [{}]), first_stage)

    @property
    def point_count(self) -> int:
        """The number of points that the grid names, or that the search will try."""
        if self.space:
            return self.space.search.points
        return sum(entry.cell_count for entry in self._entries)

    def points(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield each point of the grid, or the extremes of the search.

        Yields:
            The point's place in the job, as an error names it, and its overrides by dotted name.
        """
        if self.space:
            for point in self.space.extremes():
                yield "search.space", flatten(point)
        for entry in self._entries:
            for overrides in entry.overrides():
                yield entry.place, overrides

    def _read_search(self, values: Any, first_stage: Mapping[str, Any]) -> None:
        search = validate(Search, values, "search.")
        whole_number_keys = [key for key in search.space if takes_whole_numbers(key, first_stage)]
        self.space = Space(search, whole_number_keys)
        for point in self.space.extremes():
            self.keys += flatten(point).keys()
        if not self._check_varied_keys(self.keys, place="search.space", holder="search"):
            # The faults are in `errors` already. This only ends the reading.
            raise InputError("")

    def _read_grid(self, grid: Any, first_stage: Mapping[str, Any]) -> None:
        for entry in grid_entries(grid, first_stage):
            if self._check_varied_keys(entry.keys, place=entry.place, holder="grid"):
                self._entries.append(entry)
                self.keys += entry.keys

    def _read_stage(
        self, number: int, values: Mapping[str, Any]
    ) -> tuple[StageSettings, dict[str, Any]]:
        """Return a stage's own settings, like `keep`, and its overrides. A faulty one has none."""
        own = {key: value for key, value in values.items() if key in StageSettings.model_fields}
        not_overrides = list(own)
        if number == 0:
            not_overrides += _FAN_OUT_KEYS
        overrides = flatten({key: values[key] for key in values if key not in not_overrides})

        allowed_keys = [*CELL_KEYS, *StageSettings.model_fields]
        errors = list(key_errors(overrides, allowed_keys, holder="a stage"))
        if number == 0 and own:
            errors.append(f"{next(iter(own))}: the first stage has no stage before it.")
        if number > 0 and any(overlap(key, "start") for key in overrides):
            errors.append("start: a later stage starts from the stage before.")
        for key in overrides:
            if self._overrides_a_change(key):
                errors.append(
                    f"{key}: the stage would override --set. Use --set stages.{number}.{key}=VALUE."
                )
        settings = validate_good_keys(StageSettings, own, errors) or StageSettings()
        self._errors += (f"stages.{number}: {error}" for error in errors)
        if errors:
            return settings, {}
        return settings, overrides

    def _check_varied_keys(self, keys: Sequence[str], place: str, holder: str) -> bool:
        """Return whether the `holder`, "grid" or "search", may vary the keys. Note why if not."""
        errors = list(key_errors(keys, CELL_KEYS, holder=f"the {holder}"))
        first_stage_keys = []
        if self.stage_overrides:
            first_stage_keys = list(self.stage_overrides[0])
        for key in keys:
            if self._overrides_a_change(key):
                errors.append(
                    f"{key}: the {holder} would override --set. Replace the {holder} as well, with "
                    f"--set '{holder}=...', or drop it with --set {holder}=null."
                )
            if any(overlap(key, stage_key) for stage_key in first_stage_keys):
                errors.append(f"{key}: the first stage sets it too. Keep one.")
        self._errors += (f"{place}: {error}" for error in errors)
        return not errors

    def _overrides_a_change(self, key: str) -> bool:
        return any(overlap(key, changed) for changed in self._changed_keys)


def _listed_stages(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the job's `stages` as they are written, or none. Refuse them if they are no list."""
    if "stages" not in document:
        return []
    stages = document["stages"]
    is_list = isinstance(stages, list) and all(isinstance(stage, dict) for stage in stages)
    if not is_list or not 1 <= len(stages) <= _MOST_STAGES:
        raise InputError(
            f"stages: should be a list of up to {_MOST_STAGES} mappings, like "
            "'[{steps: 60}, {keep: 3, problem.grid_nm: 10}]'."
        )
    return stages


def _grid_or_search(mappings: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the one grid or search in these mappings, under its key, or an empty mapping."""
    found = []
    for mapping in mappings:
        found += [(key, mapping[key]) for key in _FAN_OUT_KEYS if key in mapping]
    if len(found) > 1:
        raise InputError("search: a job takes one search or one grid, not both.")
    return dict(found)
