"""YAML or JSON text to plain values, within limits."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from yaml import MarkedYAMLError, YAMLError

from hsray.errors import InputError
from hsray.formats.text import UNDECODED, decode, naming, read_bytes
from hsray.formats.yaml_values import MOST_DEPTH, TOO_DEEP, yaml_value

MOST_BYTES = 2**20
# How a line starts, and what to do about it.
_HINTS = {
    "```": " Remove the lines with ```.",
    r"\t*//": " A comment starts with #, not with //.",
    r"\t": " Indent with spaces, not tabs.",
}


def read_document(path: Path) -> dict[str, Any]:
    """The settings in a job file."""
    document = parse(decode(read_bytes(path, MOST_BYTES)))
    if document is None:
        raise InputError("is empty. A job needs at least a line like 'problem: bend'.")
    if not isinstance(document, dict):
        raise InputError("should hold 'key: value' lines, at least one like 'problem: bend'.")
    return document


def parse_override(override: str) -> tuple[str, Any]:
    """The dotted key and the value of a `KEY=VALUE`, whose value is YAML."""
    key, equals, text = override.partition("=")
    with naming(f"--set {override:.80}"):
        if not (equals and key.strip() and text.strip()):
            raise InputError("should be KEY=VALUE, like beta=100.")
        return key.strip(), parse(text)


def parse(text: str) -> Any:
    """The value of YAML 1.2 or JSON text."""
    try:
        try:
            # Not all JSON is YAML to the parser, and this way is far faster.
            return plain(json.loads(text, object_pairs_hook=_unique_keys))
        except json.JSONDecodeError:
            # Text pasted from a web page is often spaced with no-break spaces.
            return plain(yaml_value(text.replace("\xa0", " ")))
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except MarkedYAMLError as error:
        raise InputError(_explain(error, text)) from None
    except InputError:
        raise
    except (YAMLError, ValueError) as error:
        raise InputError(f"is not valid YAML: {str(error).splitlines()[0]}") from None


def plain(value: Any, key: str = "", depth: int = 0) -> Any:
    """A copy made of what JSON can hold, with no part shared."""
    if depth > MOST_DEPTH:
        raise InputError(TOO_DEEP)
    if isinstance(value, str):
        if UNDECODED in value:
            raise InputError(f"{key}: {value!r:.80} is not UTF-8. Save the file as UTF-8.")
        if re.search("[\0\ud800-\udc7f]", value):
            raise InputError(f"{key}: {value!r:.80} holds a character that is not text.")
        return value
    if value is None or type(value) in (bool, int, float):
        return value
    if isinstance(value, Mapping):
        return {str(k): plain(v, f"{key}.{k}".lstrip("."), depth + 1) for k, v in value.items()}
    if isinstance(value, Sequence):
        return [plain(item, key, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return plain(value.tolist(), key, depth + 1)
    raise InputError(f"{key}: should be a number, text, a list or a mapping; got {value!r:.80}.")


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"the key '{key}' is given twice. Keep one.")
        mapping[key] = value
    return mapping


def _explain(error: MarkedYAMLError, text: str) -> str:
    problem = str(error.problem or error.context)
    if "depth" in problem:
        return TOO_DEEP
    mark = error.problem_mark or error.context_mark
    assert mark is not None
    if error.context_mark and error.context_mark.line != mark.line:
        problem += f", {error.context} from line {error.context_mark.line + 1}"
    hints = (hint for start, hint in _HINTS.items() if re.search(f"^ *{start}", text, re.MULTILINE))
    hint = next(hints, "")
    return f"line {mark.line + 1}, column {mark.column + 1}: not valid YAML: {problem}.{hint}"
