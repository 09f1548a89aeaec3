"""Nested settings, addressed by dotted names like `optimizer.lr`."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from hsray.errors import InputError
from hsray.formats.yaml_values import MOST_DEPTH
from hsray.optimization.run_settings import SWITCH_KEYS
from hsray.problems.wavelengths import RANGE_KEYS

# Where text alone stands for one key of a mapping: `problem: bend`.
_SHORTHAND = {
    "problem": "problem.name",
    "optimizer": "optimizer.name",
    "start": "start.design",
    "problem.process": "problem.process.preset",
    "process": "process.preset",
}
# YAML 1.1 read these as booleans, and people still write them.
_SWITCHES = {"yes": True, "on": True, "no": False, "off": False}
_INDEX_OF_A_NUMBER = re.compile(r"\b(variation|corners?)\.index\.\d+\.\d+$")
# The keys within it are the user's own, and are taken to the letter.
_VERBATIM = "problem.options."


def flatten(values: Mapping[str, Any]) -> dict[str, Any]:
    """Each value that is not a mapping, under its dotted name."""
    flat: dict[str, Any] = {}
    for key, value in _leaves(values, ""):
        if key in flat:
            raise InputError(f"{key}: is given twice. Keep one.")
        flat[key] = value
    return flat


def merge(values: Mapping[str, Any], flat: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `values` with each dotted name set."""
    merged = dict(values)
    for key, value in flat.items():
        if key.count(".") > MOST_DEPTH:
            raise InputError(f"{key:.80}: is nested more than {MOST_DEPTH} levels deep.")
        merged = _with(merged, parts(key), value, key)
    return merged


def look_up(values: Any, key: str) -> Any:
    """The value under a dotted name, or None."""
    for part in parts(key):
        if isinstance(values, list) and part.isdecimal() and int(part) < len(values):
            values = values[int(part)]
        elif isinstance(values, Mapping):
            values = values.get(part)
        else:
            return None
    return values


def parts(key: str) -> list[str]:
    """The names in a dotted name. A backslash keeps a dot within a name."""
    found = re.findall(r"((?:\\[.\\]|[^.])*)\.", f"{key}.")
    names = [re.sub(r"\\([.\\])", r"\1", part) for part in found]
    # A material may be named by its index, as in `variation.index.1.7`.
    if _INDEX_OF_A_NUMBER.search(key):
        names[-2:] = [".".join(names[-2:])]
    return names


def overlap(first: str, second: str) -> bool:
    """Whether two dotted names are the same, or one lies within the other."""
    return f"{first}.".startswith(f"{second}.") or f"{second}.".startswith(f"{first}.")


def _leaves(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        is_verbatim = prefix.startswith(_VERBATIM)
        key = prefix + (re.sub(r"[.\\]", r"\\\g<0>", name) if is_verbatim else name.strip())
        if isinstance(value, Mapping) and value:
            yield from _leaves(value, f"{key}.")
        elif isinstance(value, str) and key in (*SWITCH_KEYS, "early_stopping"):
            yield key, _SWITCHES.get(value.lower(), value)
        elif value is None and key in ("optimizer", "resources"):
            yield key, {}  # All of its lines are commented out.
        elif isinstance(value, str):
            yield _SHORTHAND.get(key, key), value
        else:
            yield key, value


def _with(container: Any, path: list[str], value: Any, key: str) -> Any:
    if not path:
        # Switching on what is already set out in full must not bring back the defaults.
        return container if value is True and isinstance(container, Mapping) else value
    # A range replaces a list whole.
    if isinstance(container, list) and path[0] not in RANGE_KEYS:
        if not (path[0].isdecimal() and int(path[0]) < len(container)):
            raise InputError(f"{key}: '{path[0]}' should be an index below {len(container)}.")
        index = int(path[0])
        item = _with(container[index], path[1:], value, key)
        return [*container[:index], item, *container[index + 1 :]]
    mapping = dict(container) if isinstance(container, Mapping) else {}
    mapping[path[0]] = _with(mapping.get(path[0]), path[1:], value, key)
    return mapping
