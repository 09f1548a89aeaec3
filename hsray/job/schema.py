"""The JSON schema of job files, made from the settings that validate them."""

import json
from collections.abc import Iterable
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from hsray.job.search import Search
from hsray.job.service import StageSettings, SweepSettings
from hsray.optimization.run_settings import SWITCH_KEYS, RunSettings
from hsray.problems.registry import BUILT_IN_NAMES, settings_model
from hsray.problems.user_problem import UserSettings
from hsray.problems.wavelengths import RANGE_KEYS
from hsray.support.validation import Settings

Schema = dict[str, Any]

GRID_DESCRIPTION = "Each entry overrides the settings above, by dotted name. A list fans out."
STAGES_DESCRIPTION = (
    "Each stage overrides the settings above, and goes on from the best of the last."
)
_PROCESS_BY_NAME = [{"type": "string"}, {"type": "object", "required": ["preset"]}]
_USER_NAME = {"type": "string", "pattern": ":"}


class _Untitled(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def sort(self, value: Schema, parent_key: str | None = None) -> Schema:
        return value


def schema_text() -> str:
    return json.dumps(job_schema(), indent=1) + "\n"


def model_schemas() -> dict[str, Schema]:
    """The schema of each settings class, by its name."""
    problems = map(settings_model, BUILT_IN_NAMES)
    models: list[type[Settings]] = [SweepSettings, StageSettings, Search, RunSettings]
    models += [*problems, UserSettings]
    _, schema = models_json_schema(
        [(model, "validation") for model in models], schema_generator=_Untitled
    )
    return schema["$defs"]


def job_schema() -> Schema:
    """For editors. hsray itself also checks what a schema cannot, such as lengths off the grid."""
    models = model_schemas()
    sweep, run = (
        models.pop(model.__name__)["properties"] for model in (SweepSettings, RunSettings)
    )
    del run["seed"]
    _also(run, "optimizer", models["OptimizerSettings"]["properties"]["name"])
    _also(run, "start", {"type": "string"})
    for key in SWITCH_KEYS:
        _also(run, key, {"type": "boolean"})
    _also(sweep, "early_stopping", {"type": "boolean"})
    for model in (model for model in models.values() if "properties" in model):
        for key in {"wavelengths_nm", "shape", "files", "targets", "to"} & set(model["properties"]):
            if items := model["properties"][key].get("items"):
                _also(model["properties"], key, items)
        for key in {"wavelengths_nm", "wavelength_nm", "polar_deg"} & set(model["properties"]):
            ends = {end: {"type": "number"} for end in RANGE_KEYS}
            model["properties"][key]["anyOf"].append({"type": "object", "properties": ends})
        if "process" in model["properties"]:
            model["properties"]["process"]["anyOf"] += _PROCESS_BY_NAME
        model["patternProperties"] = _dotted_names(model["properties"])
    names = {"anyOf": [{"enum": BUILT_IN_NAMES}, _USER_NAME]}
    entry = {"$ref": "#/$defs/GridEntry"}
    models["GridEntry"] = {
        "type": "object",
        "properties": {key: {"description": field["description"]} for key, field in run.items()},
        "patternProperties": {f"^({'|'.join(['problem', *run])})(\\.|$)": {}},
        "additionalProperties": False,
    }
    grid = {"anyOf": [{"type": "array", "items": entry, "minItems": 1}, entry]}
    search = {"$ref": "#/$defs/Search"}
    stage = models["StageSettings"]
    stage["properties"] |= run | {"grid": grid, "search": search}
    stage["patternProperties"] = {"^problem$": {}} | _dotted_names(["problem", *run])
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "hsray job",
        "type": "object",
        "properties": {
            "$schema": {"type": "string"},
            "problem": {"description": "What to design.", "anyOf": [names, _problem(names)]},
            **run,
            **sweep,
            "grid": {"description": GRID_DESCRIPTION, **grid},
            "search": search,
            "stages": {
                "description": STAGES_DESCRIPTION,
                "type": "array",
                "items": {"$ref": "#/$defs/StageSettings"},
                "minItems": 1,
            },
        },
        "patternProperties": _dotted_names(["problem", *run, *sweep]),
        "additionalProperties": False,
        "anyOf": [{"required": [key]} for key in ("problem", "problem.name", "grid", "stages")],
        "$defs": models,
    }


def _problem(names: Schema) -> Schema:
    """A mapping whose name decides which keys it takes."""
    cases: list[tuple[Schema, type]] = [({"const": n}, settings_model(n)) for n in BUILT_IN_NAMES]
    return {
        "type": "object",
        "properties": {"name": names},
        "allOf": [
            {
                "if": {"properties": {"name": name}, "required": ["name"]},
                "then": {"$ref": f"#/$defs/{model.__name__}"},
            }
            for name, model in [*cases, (_USER_NAME, UserSettings)]
        ],
    }


def _dotted_names(keys: Iterable[str]) -> Schema:
    return {f"^({'|'.join(keys)})\\.": {}}


def _also(properties: Schema, key: str, shorthand: Schema) -> None:
    notes = {k: properties[key].pop(k) for k in ("description", "default") if k in properties[key]}
    properties[key] = {**notes, "anyOf": [properties[key], shorthand]}
