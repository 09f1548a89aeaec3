"""Nested settings, addressed by dotted names like `optimizer.lr`."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from hsray.errors import InputError
from hsray.formats.yaml_values import MOST_DEPTH
from hsray.optimization.run_settings import SWITCH_KEYS
from hsray.problems.wavelengths import RANGE_KEYS

# Where text alone stands for one key of a mapping: `problem: bend`.
_KEY_OF_BARE_TEXT = {
    "problem": "problem.name",
    "optimizer": "optimizer.name",
    "start": "start.design",
    "problem.process": "problem.process.preset",
    "process": "process.preset",
}
# YAML 1.1 read these as booleans, and people still write them.
_SWITCH_WORDS = {"yes": True, "on": True, "no": False, "off": False}
# A material may be named by its index, as in `variation.index.1.7`. That dot parts no names.
_ENDS_IN_AN_INDEX_VALUE = re.compile(r"\b(variation|corners?)\.index\.\d+\.\d+$")
# The keys within it are the user's own, and are taken to the letter.
_VERBATIM_PREFIX = "problem.options."


def flatten(values: Mapping[str, Any]) -> dict[str, Any]:
    """Turn nested settings into values by dotted name, with short forms spelled out.

    Args:
        values: Nested mappings, whose keys may themselves be dotted, like `{"optimizer": "sgd"}`.

    Returns:
        Each value under its full name, like `{"optimizer.name": "sgd"}`. A list, and an empty
        mapping, count as one value.

    Raises:
        InputError: If two spellings give the same name.
    """
    flat: dict[str, Any] = {}
    for key, value in _leaves(values, prefix=""):
        if key in flat:
            raise InputError(f"{key}: is given twice. Keep one.")
        flat[key] = value
    return flat


def merge(values: Mapping[str, Any], flat: Mapping[str, Any]) -> dict[str, Any]:
    """Return nested settings with some values set. Neither argument is changed.

    Args:
        values: Nested mappings and lists.
        flat: New values by their dotted names. A number in a name is an index into a list.
    """
    merged = dict(values)
    for key, value in flat.items():
        if key.count(".") > MOST_DEPTH:
            raise InputError(f"{key:.80}: is nested more than {MOST_DEPTH} levels deep.")
        merged = _with_value_at(merged, _names_in(key), value, key)
    return merged


def look_up(values: Any, key: str) -> Any:
    """Return the value under a dotted name in nested mappings and lists, or None if none is."""
    for name in _names_in(key):
        if isinstance(values, list) and _is_index_into(name, values):
            values = values[int(name)]
        elif isinstance(values, Mapping):
            values = values.get(name)
        else:
            return None
    return values


def overlap(first: str, second: str) -> bool:
    """Return whether two dotted names are the same, or one lies within the other."""
    return f"{first}.".startswith(f"{second}.") or f"{second}.".startswith(f"{first}.")


def _names_in(key: str) -> list[str]:
    """Split a dotted name at its dots. A backslash keeps a dot, or a backslash, within a name."""
    escaped_names = re.findall(r"((?:\\[.\\]|[^.])*)\.", f"{key}.")
    names = [re.sub(r"\\([.\\])", r"\1", name) for name in escaped_names]
    if _ENDS_IN_AN_INDEX_VALUE.search(key):
        names[-2:] = [".".join(names[-2:])]
    return names


def _is_index_into(name: str, items: list[Any]) -> bool:
    return name.isdecimal() and int(name) < len(items)


def _leaves(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield the dotted name and the value of each setting within `values`, behind `prefix`."""
    for name, value in values.items():
        if prefix.startswith(_VERBATIM_PREFIX):
            escaped_name = re.sub(r"[.\\]", r"\\\g<0>", name)
            key = prefix + escaped_name
        else:
            key = prefix + name.strip()

        if isinstance(value, Mapping) and value:
            yield from _leaves(value, f"{key}.")
        elif isinstance(value, str) and key in (*SWITCH_KEYS, "early_stopping"):
            yield key, _SWITCH_WORDS.get(value.lower(), value)
        elif value is None and key in ("optimizer", "resources"):
            yield key, {}  # All of its lines are commented out.
        elif isinstance(value, str):
            yield _KEY_OF_BARE_TEXT.get(key, key), value
        else:
            yield key, value


def _with_value_at(container: Any, path: list[str], value: Any, key: str) -> Any:
    """Return a copy of `container` with `value` at `path`. An error names the whole `key`."""
    if not path:
        # Switching on what is already set out in full must not bring back the defaults.
        if value is True and isinstance(container, Mapping):
            return container
        return value

    name, *inner_path = path
    # A key of a range, like `from`, replaces a list whole. Any other must be an index into it.
    if isinstance(container, list) and name not in RANGE_KEYS:
        if not _is_index_into(name, container):
            raise InputError(f"{key}: '{name}' should be an index below {len(container)}.")
        items = list(container)
        items[int(name)] = _with_value_at(items[int(name)], inner_path, value, key)
        return items

    mapping = {}
    if isinstance(container, Mapping):
        mapping = dict(container)
    mapping[name] = _with_value_at(mapping.get(name), inner_path, value, key)
    return mapping
