"""Writes the reference pages and the schema: `python -m tools.reference docs`."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hsray.job.schema import (
    GRID_DESCRIPTION,
    STAGES_DESCRIPTION,
    Schema,
    model_schemas,
    schema_text,
)
from hsray.problems.problem_settings import ProblemSettings
from hsray.problems.registry import BUILT_IN_NAMES, settings_model
from hsray.problems.user_problem import UserSettings
from tools.interface import interface_page

_INTRODUCTION = """\
# Settings

Every key of a [job file](jobs.md). `python -m tools.reference docs` writes this page and
[job.schema.json](job.schema.json) from the classes that validate the keys. A *material* is an index
up to 10, or [a name](waveguides.md#materials).
"""
_HEAD = ["| Key | Takes | Default | Meaning |", "|---|---|---|---|"]
_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}
_KINDS = {"string": "text", "object": "mapping", "boolean": "`true`, `false`"}
_MATERIAL = "number > 0 and ≤ 10 or `Si`, `SiO2`, `Si3N4`, `LiNbO3_o`, `LiNbO3_e`, `air`"
_LONGEST_DEFAULT = 60
_NEAR_TO = {"grating_coupler": "waveguide"}
#: Mappings whose keys are those of one that is listed before them.
_SAME_KEYS = {"layers_after": "layers_before", "process.corners": "process.variation"}


def generated_files() -> dict[str, str]:
    return {
        "settings.md": _page(),
        "reference.md": interface_page(),
        "job.schema.json": schema_text(),
    }


def _page() -> str:
    models = model_schemas()
    del models["RunSettings"]["properties"]["seed"]
    lines = [_INTRODUCTION, "## The sweep\n", *_HEAD]
    lines.append("| `problem` | name or mapping | required | What to design; see below. |")
    lines.append(f"| `grid` | list of mappings | one cell | {GRID_DESCRIPTION} |")
    lines.append(f"| `stages` | list of mappings | none | {STAGES_DESCRIPTION} |")
    lines += _rows(models["StageSettings"], models, "stages.N.")
    lines += _rows(models["Search"], models, "search.")
    lines += _rows(models["Range"], models, "search.space.KEY.")
    lines += _rows(models["SweepSettings"], models)
    lines += ["\n## Each run\n", *_HEAD, *_rows(models["RunSettings"], models)]
    lines.append("\n## Problems\n\nThese keys go under `problem`, beside its `name`.")
    described: dict[tuple[str, ...], str] = {}
    presets = []
    for name in sorted(BUILT_IN_NAMES, key=lambda name: len(settings_model(name).__mro__)):
        model = settings_model(name)
        schema = models[model.__name__]
        about = " ".join([_one_line(schema.get("description", "")), *_run_defaults(model)])
        first = described.setdefault(tuple(schema["properties"]), name)
        if name in _NEAR_TO:
            lines += [f"\n### `{name}`\n\n{about}\n", *_other_keys(schema, _NEAR_TO[name], models)]
        elif first == name:
            del schema["properties"]["name"]
            lines += [f"\n### `{name}`\n\n{about}\n", *_HEAD, *_rows(schema, models)]
        else:
            changes = ", ".join(_differences(schema, models[settings_model(first).__name__]))
            presets.append(f"| `{name}` | `{first}` | {about} | {changes} |")
    lines.append("\n### Presets\n\nEach is one of the problems above, with other defaults.\n")
    lines += ["| Name | Of | What it is | Its own defaults |", "|---|---|---|---|", *presets]
    user = models["UserSettings"]
    about = " ".join([user["description"], *_run_defaults(UserSettings)])
    return "\n".join([*lines, f"\n### Your own\n\n{about}\n", *_HEAD, *_rows(user, models)]) + "\n"


def _run_defaults(model: type[ProblemSettings]) -> Iterator[str]:
    if own := model.model_construct(name="").run_defaults():
        pairs = ", ".join(f"`{key}: {_yaml(value)}`" for key, value in own.items())
        yield f"Its runs default to {pairs}."
    if model.METHOD_DEFAULTS:
        yield "By default its [sphere grows](method.md#the-growing-sphere)."


def _other_keys(schema: Schema, base_name: str, models: dict[str, Schema]) -> Iterator[str]:
    base = models[settings_model(base_name).__name__]["properties"]
    own = {key: field for key, field in schema["properties"].items() if key not in {*base, "name"}}
    yield f"The keys of `{base_name}` that do not describe a region in the plane, and these:\n"
    yield from (*_HEAD, *_rows({"properties": own}, models))


def _differences(schema: Schema, base: Schema) -> Iterator[str]:
    for key, field in base["properties"].items():
        default = schema["properties"][key].get("default")
        if default != field.get("default"):
            yield f"`{key}: {_yaml(default)}`"


def _rows(model: Schema, models: dict[str, Schema], prefix: str = "") -> Iterator[str]:
    for key, field in model["properties"].items():
        nested = _nested(field, models)
        default = "required" if key in model.get("required", ()) else ""
        if "default" in field and not (nested and field["default"]):
            text = _yaml(field["default"])
            default = f"`{text}`" if len(text) <= _LONGEST_DEFAULT else "see the schema"
        meaning = _one_line(field.get("description", ""))
        if same := _SAME_KEYS.get(prefix + key):
            meaning, nested = f"{meaning} It has the keys of `{same}`.", None
        yield f"| `{prefix}{key}` | {_takes(field)} | {default} | {meaning} |"
        if nested:
            index = ".N" if field.get("type") == "array" else ""
            yield from _rows(nested, models, f"{prefix}{key}{index}.")


def _nested(field: Schema, models: dict[str, Schema]) -> Schema | None:
    options = (field, field.get("items", {}), *field.get("anyOf", ()))
    return next((models[o["$ref"].rpartition("/")[2]] for o in options if "$ref" in o), None)


def _takes(field: Schema) -> str:
    if "$ref" in field:
        return "mapping"
    if "anyOf" in field:
        takes = " or ".join(_takes(o) for o in field["anyOf"] if o.get("type") != "null")
        return takes.replace(_MATERIAL, "material")
    if "const" in field:
        return f"`{field['const']}`"
    if "enum" in field:
        return ", ".join(f"`{choice}`" for choice in field["enum"])
    if "prefixItems" in field:
        return f"list of {len(field['prefixItems'])}: {_takes(field['prefixItems'][0])}"
    if "items" in field:
        return f"list: {_takes(field['items'])}"
    bounds = " and ".join(f"{sign} {_yaml(field[k])}" for k, sign in _BOUNDS.items() if k in field)
    return f"{_KINDS.get(field['type'], field['type'])} {bounds}".strip()


def _yaml(value: Any) -> str:
    if isinstance(value, dict):
        given = {key: item for key, item in value.items() if item not in (None, "", [], ())}
        pairs = (f"{key}: {_yaml(item)}" for key, item in given.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    if isinstance(value, float):
        return f"{value:.7g}"
    return value if isinstance(value, str) else json.dumps(value)


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


if __name__ == "__main__":
    for file_name, content in generated_files().items():
        (Path(sys.argv[1]) / file_name).write_text(content, encoding="utf-8")
