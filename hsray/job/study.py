"""The part of a job that says which cells there are: its grid or search, and its stages."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hsray.errors import InputError
from hsray.job.dotted import flatten, merge, overlap
from hsray.job.grid import GridEntry, grid_entries, takes_whole_numbers
from hsray.job.keys import CELL_KEYS, key_errors
from hsray.job.search import Search, Space
from hsray.job.service import StageSettings
from hsray.support.validation import salvage, validate

_MOST_STAGES = 32


class Study:
    """Adds to `errors` what it can read past, and raises the rest. `changed` came from --set."""

    def __init__(
        self,
        document: Mapping[str, Any],
        base: Mapping[str, Any],
        changed: Sequence[str],
        errors: list[str],
    ) -> None:
        self._changed, self._errors = changed, errors
        self.stage_overrides: list[dict[str, Any]] = []
        stages = _listed_stages(document)
        fan_out = {k: d[k] for d in (document, *stages[:1]) for k in ("grid", "search") if k in d}
        if sum(key in d for d in (document, *stages[:1]) for key in fan_out) > 1:
            raise InputError("search: a job takes one search or one grid, not both.")
        self.stages = tuple(self._stage(number, stage) for number, stage in enumerate(stages))
        first = merge(base, self.stage_overrides[0]) if stages else base

        self.space: Space | None = None
        self._entries: list[GridEntry] = []
        if "search" in fan_out:
            search = validate(Search, fan_out["search"], "search.")
            self.space = Space(search, [k for k in search.space if takes_whole_numbers(k, first)])
            self.keys = [key for point in self.space.extremes() for key in flatten(point)]
            if not self._can_vary("search.space", "the search", self.keys):
                raise InputError("")
        else:
            entries = grid_entries(fan_out.get("grid", [{}]), first)
            self._entries = [e for e in entries if self._can_vary(e.place, "the grid", e.keys)]
            self.keys = [key for entry in self._entries for key in entry.keys]

    @property
    def point_count(self) -> int:
        return self.space.search.points if self.space else sum(e.cell_count for e in self._entries)

    def points(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each place in the job, with the overrides of one cell. Of a search, its extremes."""
        if self.space:
            yield from (("search.space", flatten(point)) for point in self.space.extremes())
        for entry in self._entries:
            yield from ((entry.place, overrides) for overrides in entry.overrides())

    def _stage(self, number: int, values: Mapping[str, Any]) -> StageSettings:
        own = {key: value for key, value in values.items() if key in StageSettings.model_fields}
        skipped = [*own, *(() if number else ("grid", "search"))]
        overrides = flatten({key: value for key, value in values.items() if key not in skipped})
        errors = list(key_errors(overrides, [*CELL_KEYS, *StageSettings.model_fields], "a stage"))
        if number == 0 and own:
            errors.append(f"{next(iter(own))}: the first stage has no stage before it.")
        if number and any(overlap(key, "start") for key in overrides):
            errors.append("start: a later stage starts from the stage before.")
        errors += (
            f"{key}: the stage would override --set. Use --set stages.{number}.{key}=VALUE."
            for key in overrides
            if any(overlap(key, changed) for changed in self._changed)
        )
        settings = salvage(StageSettings, own, errors)
        self._errors += (f"stages.{number}: {error}" for error in errors)
        self.stage_overrides.append({} if errors else overrides)
        return settings or StageSettings()

    def _can_vary(self, place: str, holder: str, keys: Sequence[str]) -> bool:
        errors = list(key_errors(keys, CELL_KEYS, holder))
        name = holder.removeprefix("the ")
        for key in keys:
            if any(overlap(key, changed) for changed in self._changed):
                errors.append(
                    f"{key}: {holder} would override --set. Replace {holder} as well, with "
                    f"--set '{name}=...', or drop it with --set {name}=null."
                )
            if any(overlap(key, own) for stage in self.stage_overrides[:1] for own in stage):
                errors.append(f"{key}: the first stage sets it too. Keep one.")
        self._errors += (f"{place}: {error}" for error in errors)
        return not errors


def _listed_stages(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    stages = document.get("stages", [])
    is_list = isinstance(stages, list) and all(isinstance(stage, dict) for stage in stages)
    if not is_list or len(stages) > _MOST_STAGES or ("stages" in document and not stages):
        raise InputError(
            f"stages: should be a list of up to {_MOST_STAGES} mappings, like "
            "'[{steps: 60}, {keep: 3, problem.grid_nm: 10}]'."
        )
    return stages
