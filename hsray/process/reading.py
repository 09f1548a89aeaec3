"""A process from a preset's name, a file, a mapping or a gdsfactory `LayerStack`."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hsray.errors import InputError
from hsray.formats.document import MOST_BYTES, parse
from hsray.formats.text import decode, naming, read_bytes, reading, user_path
from hsray.process.layer_stack import from_layer_stack
from hsray.process.process_settings import Process
from hsray.support.validation import edited_value, suggest, validate

_PRESETS = Path(__file__).with_name("presets")
PRESET_NAMES = sorted(path.stem for path in _PRESETS.glob("*.yaml"))
_SUFFIXES = (".yaml", ".yml", ".json")
_MOST_FILES_IN_A_CHAIN = 8


def is_process_file(name: object) -> bool:
    return isinstance(name, str | os.PathLike) and Path(name).suffix.lower() in _SUFFIXES


def spelled_out(given: Any, folder: Path, depth: int = 0) -> Any:
    """The process's keys, with no preset and no file left to look up. Paths start at `folder`."""
    if isinstance(given, str | os.PathLike) or hasattr(given, "layers"):
        given = {"preset": given}
    if not isinstance(given, Mapping) or "preset" not in given:
        return given
    base, edits = given["preset"], {key: given[key] for key in given if key != "preset"}
    if isinstance(base, Process):
        values = base.model_dump(mode="json")
    elif hasattr(base, "layers"):
        values = from_layer_stack(base, edits.pop("materials", {}), edits.pop("levels", None))
    elif is_process_file(base):
        if depth == _MOST_FILES_IN_A_CHAIN:
            raise InputError("starts from itself, through `preset`.")
        with reading(path := folder / user_path(base)):
            values = spelled_out(_document_in(path), path.parent, depth + 1)
    elif (name := re.sub(r"[\s-]+", "_", str(base).strip().lower())) in PRESET_NAMES:
        values = _document_in(_PRESETS / f"{name}.yaml")
    else:
        raise InputError(
            f"unknown process {base!r:.80}. {suggest(name, PRESET_NAMES)} A file's name ends in "
            ".yaml."
        )
    if isinstance(edits.get("layers"), list) and "masks" in values:
        # New layers leave behind the masks that only the old ones used.
        used = {layer.get("mask") for layer in edits["layers"] if isinstance(layer, Mapping)}
        values["masks"] = {name: mask for name, mask in values["masks"].items() if name in used}
    return edited_value(values, edits, "process")


def load_process(given: Any) -> Process:
    """A validated process, from anything that a job's `problem.process` takes."""
    with naming("process"):
        values = spelled_out(given, Path.cwd())
    return validate(Process, values, "process.")


def _document_in(path: Path) -> dict[str, Any]:
    """A job file will do too, as will one that has the process under the key `process`."""
    document = parse(decode(read_bytes(path, MOST_BYTES)))
    for key in ("problem", "process"):
        if isinstance(document, dict) and key in document:
            document = document[key]
    if isinstance(document, str) and document.isidentifier():
        return {"preset": document}
    if not isinstance(document, dict):
        raise InputError("should hold a process, with keys like `layers` or `preset`.")
    return document
