"""YAML or JSON text to plain values, within limits."""

import json
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from hsray.errors import InputError
from hsray.files.text import UNDECODED, decode, naming, read_bytes

MOST_BYTES = 2**20
#: With aliases expanded. No file of the allowed size holds as many without them.
MOST_VALUES = 1_000_000
MOST_DEPTH = 32

_TAG = "tag:yaml.org,2002:"
_PLAIN_TAGS = {_TAG + kind for kind in ("map", "seq", "str", "int", "float", "bool", "null")}
_TOO_DEEP = f"is nested more than {MOST_DEPTH} levels deep, or refers to itself."
# How a line starts, and what to do about it.
_SLIPS = {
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
            return plain(_parse_yaml(text))
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except MarkedYAMLError as error:
        raise InputError(_explain(error, text)) from None
    except InputError:
        raise
    except (YAMLError, ValueError, AssertionError) as error:
        raise InputError(f"is not valid YAML: {str(error).splitlines()[0]}") from None


def plain(value: Any, key: str = "", depth: int = 0) -> Any:
    """A copy made of what JSON can hold, with no part shared."""
    if depth > MOST_DEPTH:
        raise InputError(_TOO_DEEP)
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


def _parse_yaml(text: str) -> Any:
    yaml = YAML(typ="safe", pure=True)
    # The parser's time grows with the square of the depth.
    yaml.max_depth = MOST_DEPTH
    with warnings.catch_warnings(action="ignore"):
        # Text pasted from a web page is often spaced with no-break spaces.
        roots = list(yaml.compose_all(text.replace("\xa0", " ")))
        roots = [root for root in roots if root.tag != _TAG + "null"]
        if len(roots) > 1:
            raise InputError(f"line {_line(roots[1])}: a second document starts; keep only one.")
        if not roots:
            return None
        _check(roots[0], {})
        _keep_name_as_text(roots[0])
        return yaml.constructor.construct_document(roots[0])


def _check(node: Node, sizes: dict[int, int], depth: int = 0) -> int:
    """How many values `node` expands to, counted without expanding it."""
    if id(node) in sizes:
        return sizes[id(node)]
    if depth > MOST_DEPTH:
        raise InputError(_TOO_DEEP)
    if node.tag in (_TAG + "timestamp", _TAG + "value"):
        node.tag = _TAG + "str"
    if node.tag not in _PLAIN_TAGS and node.tag != _TAG + "merge":
        raise InputError(f"line {_line(node)}: the tag {node.tag} is not allowed; remove it.")
    if isinstance(node, ScalarNode):
        return 1 + len(node.value) // 16
    children = node.value
    if isinstance(node, MappingNode):
        _check_keys(node)
        children = [child for pair in node.value for child in pair]
    size = sizes[id(node)] = 1 + sum(_check(child, sizes, depth + 1) for child in children)
    if size > MOST_VALUES:
        raise InputError(
            f"line {_line(node)}: its aliases expand to more than the limit of "
            f"{MOST_VALUES:,} values."
        )
    return size


def _check_keys(mapping: MappingNode) -> None:
    lines: dict[str, int] = {}
    for key, _ in mapping.value:
        if not isinstance(key, ScalarNode):
            raise InputError(f"line {_line(key)}: a key should be a name, not a list or mapping.")
        if key.value in lines:
            raise InputError(
                f"line {_line(key)}: the key '{key.value}' is given twice, first on line "
                f"{lines[key.value]}. Keep one."
            )
        lines[key.value] = _line(key)


def _keep_name_as_text(root: Node) -> None:
    # `name: 1.10` must not become "1.1".
    if isinstance(root, MappingNode):
        for key, value in root.value:
            if key.value == "name" and isinstance(value, ScalarNode) and value.value:
                value.tag = _TAG + "str"


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"the key '{key}' is given twice. Keep one.")
        mapping[key] = value
    return mapping


def _line(node: Node) -> int:
    return node.start_mark.line + 1


def _explain(error: MarkedYAMLError, text: str) -> str:
    problem = str(error.problem or error.context)
    if "depth" in problem:
        return _TOO_DEEP
    mark = error.problem_mark or error.context_mark
    if error.context_mark and error.context_mark.line != mark.line:
        problem += f", {error.context} from line {error.context_mark.line + 1}"
    hints = (hint for start, hint in _SLIPS.items() if re.search(f"^ *{start}", text, re.MULTILINE))
    hint = next(hints, "")
    return f"line {mark.line + 1}, column {mark.column + 1}: not valid YAML: {problem}.{hint}"
