"""Reading a process from a preset's name, a file, a mapping or a gdsfactory `LayerStack`."""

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
# A file may start from another, through `preset`. A longer chain than this is taken for a circle.
_MOST_FILES_IN_A_CHAIN = 8


def is_process_file(name: object) -> bool:
    """Return whether a value names a process file, judging by its suffix alone."""
    return isinstance(name, str | os.PathLike) and Path(name).suffix.lower() in _SUFFIXES


def spelled_out(given: Any, folder: Path, depth: int = 0) -> Any:
    """Resolve a process to its own keys, with no preset and no file left to look up.

    Args:
        given: A preset's name, a file's path, a `Process` or a gdsfactory `LayerStack`; or a
            mapping with one of those under `preset`, whose other keys change it.
        folder: Where a relative path starts.
        depth: How many files have led here, each naming the next.

    Returns:
        The process's keys and values, not yet validated. Any other `given` is returned as it is.

    Raises:
        InputError: If the preset is unknown, a file cannot be read, or files name each other.
    """
    if isinstance(given, str | os.PathLike) or _has_layers(given):
        given = {"preset": given}
    if not isinstance(given, Mapping) or "preset" not in given:
        return given

    edits = dict(given)
    base = edits.pop("preset")
    if isinstance(base, Process):
        values = base.model_dump(mode="json")
    elif _has_layers(base):
        materials = edits.pop("materials", {})
        levels = edits.pop("levels", None)
        values = from_layer_stack(base, materials, levels)
    elif is_process_file(base):
        values = _read_process_file(base, folder, depth)
    else:
        values = _read_preset(base)

    replaces_the_layers = isinstance(edits.get("layers"), list)
    if replaces_the_layers and "masks" in values:
        # New layers leave behind the masks that only the old ones used.
        used = {layer.get("mask") for layer in edits["layers"] if isinstance(layer, Mapping)}
        values["masks"] = {name: mask for name, mask in values["masks"].items() if name in used}
    return edited_value(values, edits, "process")


def load_process(given: Any) -> Process:
    """Read and validate a process.

    Args:
        given: Anything that a job's `problem.process` takes. Paths start at the working folder.

    Raises:
        InputError: If it cannot be read, or is no valid process.
    """
    with naming("process"):
        values = spelled_out(given, Path.cwd())
    return validate(Process, values, "process.")


def _has_layers(value: Any) -> bool:
    """Recognize a `Process` or a gdsfactory `LayerStack`, without importing gdsfactory."""
    return hasattr(value, "layers")


def _read_process_file(name: Any, folder: Path, depth: int) -> Any:
    """Return the spelled-out process of a user's file."""
    if depth == _MOST_FILES_IN_A_CHAIN:
        raise InputError("starts from itself, through `preset`.")
    path = folder / user_path(name)
    with reading(path):
        return spelled_out(_process_in_file(path), path.parent, depth + 1)


def _read_preset(given_name: Any) -> dict[str, Any]:
    """Return a preset's keys. Its name may have capitals, and spaces or hyphens for underscores."""
    name = re.sub(r"[\s-]+", "_", str(given_name).strip().lower())
    if name not in PRESET_NAMES:
        raise InputError(
            f"unknown process {given_name!r:.80}. {suggest(name, PRESET_NAMES)} A file's name ends "
            "in .yaml."
        )
    return _process_in_file(_PRESETS / f"{name}.yaml")


def _process_in_file(path: Path) -> dict[str, Any]:
    """Return the process that a file holds: at its top, under `process`, or as a job's process."""
    document = parse(decode(read_bytes(path, MOST_BYTES)))
    for key in ("problem", "process"):
        if isinstance(document, dict) and key in document:
            document = document[key]
    if isinstance(document, str) and document.isidentifier():
        return {"preset": document}
    if not isinstance(document, dict):
        raise InputError("should hold a process, with keys like `layers` or `preset`.")
    return document
