"""The JSON schema of job files, made from the settings that validate them."""

import json
from collections.abc import Iterable
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from hsray.job.search import Search
from hsray.job.sweep_settings import StageSettings, SweepSettings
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
_USER_PROBLEM_NAME = {"type": "string", "pattern": ":"}
# Lists that may be written as their one item, and those that may be written as a range.
_KEYS_WITH_A_SINGLE_ITEM = ("wavelengths_nm", "shape", "files", "targets", "to")
_KEYS_WITH_A_RANGE = ("wavelengths_nm", "wavelength_nm", "polar_deg")


class _UntitledUnsortedSchema(GenerateJsonSchema):
    """A generator that gives fields no titles, and keeps them in the order of their class."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def sort(self, value: Schema, parent_key: str | None = None) -> Schema:
        return value


def schema_text() -> str:
    """Return the schema of job files as the text of a JSON file."""
    return json.dumps(job_schema(), indent=1) + "\n"


def model_schemas() -> dict[str, Schema]:
    """Return the schema of each settings class, by the name of the class."""
    models: list[type[Settings]] = [SweepSettings, StageSettings, Search, RunSettings]
    models += map(settings_model, BUILT_IN_NAMES)
    models.append(UserSettings)
    _, schema = models_json_schema(
        [(model, "validation") for model in models], schema_generator=_UntitledUnsortedSchema
    )
    return schema["$defs"]


def job_schema() -> Schema:
    """Return the schema by which an editor completes and checks a job file, short forms included.

    hsray itself also checks what a schema cannot, such as lengths off the grid.
    """
    models = model_schemas()
    # The keys of the sweep and of the run stand at the top of a job.
    sweep = models.pop(SweepSettings.__name__)["properties"]
    run = models.pop(RunSettings.__name__)["properties"]
    del run["seed"]

    _allow_also(run, "optimizer", models["OptimizerSettings"]["properties"]["name"])
    _allow_also(run, "start", {"type": "string"})
    for key in SWITCH_KEYS:
        _allow_also(run, key, {"type": "boolean"})
    _allow_also(sweep, "early_stopping", {"type": "boolean"})
    for model in models.values():
        if "properties" in model:
            _allow_short_forms(model)

    models["GridEntry"] = {
        "type": "object",
        "properties": {key: {"description": field["description"]} for key, field in run.items()},
        "patternProperties": {f"^({'|'.join(['problem', *run])})(\\.|$)": {}},
        "additionalProperties": False,
    }
    entry = {"$ref": "#/$defs/GridEntry"}
    grid = {"anyOf": [{"type": "array", "items": entry, "minItems": 1}, entry]}
    search = {"$ref": "#/$defs/Search"}

    stage = models["StageSettings"]
    stage["properties"] |= run | {"grid": grid, "search": search}
    stage["patternProperties"] = {"^problem$": {}} | _dotted_names(["problem", *run])

    names = {"anyOf": [{"enum": BUILT_IN_NAMES}, _USER_PROBLEM_NAME]}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "hsray job",
        "type": "object",
        "properties": {
            "$schema": {"type": "string"},
            "problem": {
                "description": "What to design.",
                "anyOf": [names, _problem_mapping(names)],
            },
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


def _allow_short_forms(model: Schema) -> None:
    """Let a class's schema take single items, ranges, a process by name, and dotted names."""
    properties = model["properties"]
    for key in _KEYS_WITH_A_SINGLE_ITEM:
        if key in properties and properties[key].get("items"):
            _allow_also(properties, key, properties[key]["items"])
    for key in _KEYS_WITH_A_RANGE:
        if key in properties:
            ends = {end: {"type": "number"} for end in RANGE_KEYS}
            properties[key]["anyOf"].append({"type": "object", "properties": ends})
    if "process" in properties:
        properties["process"]["anyOf"] += _PROCESS_BY_NAME
    model["patternProperties"] = _dotted_names(properties)


def _problem_mapping(names: Schema) -> Schema:
    """Return the schema of a problem as a mapping, whose name decides which keys it takes."""
    cases = [_case_of_name({"const": name}, settings_model(name)) for name in BUILT_IN_NAMES]
    cases.append(_case_of_name(_USER_PROBLEM_NAME, UserSettings))
    return {"type": "object", "properties": {"name": names}, "allOf": cases}


def _case_of_name(name: Schema, model: type) -> Schema:
    """Return the condition that a problem with such a name has the keys of that class."""
    return {
        "if": {"properties": {"name": name}, "required": ["name"]},
        "then": {"$ref": f"#/$defs/{model.__name__}"},
    }


def _dotted_names(keys: Iterable[str]) -> Schema:
    """Return the `patternProperties` that allow any dotted name within one of the keys."""
    return {f"^({'|'.join(keys)})\\.": {}}


def _allow_also(properties: Schema, key: str, short_form: Schema) -> None:
    """Let a property take a short form as well. Its description and default cover both."""
    full_form = properties[key]
    notes = {name: full_form.pop(name) for name in ("description", "default") if name in full_form}
    properties[key] = {**notes, "anyOf": [full_form, short_form]}
