"""Plain values from libyaml's events, by the rules of YAML 1.2 and within limits.

PyYAML's own loader follows YAML 1.1, where `no` is false and `1e-2` is text, and would expand
aliases before their size is known. Parsers of 1.2 in Python are twenty times slower.
"""

import re
from typing import Any

import yaml
from yaml import events

from hsray.errors import InputError

#: With aliases expanded. No file of the allowed size holds as many without them.
MOST_VALUES = 1_000_000
MOST_DEPTH = 32
TOO_DEEP = f"is nested more than {MOST_DEPTH} levels deep, or refers to itself."

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TAG = "tag:yaml.org,2002:"
_TEXT_TAGS = {_TAG + "str", _TAG + "timestamp", "!"}
_PLAIN_TAGS = {None, *(_TAG + kind for kind in ("map", "seq", "int", "float", "bool", "null"))}
_WORDS = {
    spelling: value
    for word, value in {"true": True, "false": False, "null": None, "~": None, "": None}.items()
    for spelling in (word, word.title(), word.upper())
}
_NUMBER = re.compile(
    r"""[-+]?(?: (?P<whole> [0-9][0-9_]* ) | (?P<based> 0b[01_]+ | 0o[0-7_]+ | 0x[0-9a-fA-F_]+ )
    | (?: [0-9][0-9_]* \.? [0-9_]* | \. [0-9][0-9_]* ) (?: [eE][-+]?[0-9]+ )?
    | \. (?P<named> inf|Inf|INF|nan|NaN|NAN ) )""",
    re.VERBOSE,
)


def yaml_value(text: str) -> Any:
    """The value of the one document in `text`. An alias shares its anchor's value."""
    reader, found = _Reader(text), None
    for event in reader.events:
        if isinstance(event, events.NodeEvent) and (value := reader.value(event, 0)) is not None:
            if found is not None:
                raise InputError(f"line {_line(event)}: a second document starts; keep only one.")
            found = value
    return found


class _Reader:
    def __init__(self, text: str) -> None:
        self.events = yaml.parse(text, _LOADER)
        #: Each anchor's value and size; None while it is being read.
        self._anchors: dict[str, tuple[Any, int] | None] = {}
        self._count = 0

    def value(self, event: Any, depth: int, as_text: bool = False) -> Any:
        if isinstance(event, events.AliasEvent):
            return self._alias(event)
        if depth > MOST_DEPTH:
            raise InputError(TOO_DEEP)
        if event.tag not in _PLAIN_TAGS and event.tag not in _TEXT_TAGS:
            raise InputError(f"line {_line(event)}: the tag {event.tag} is not allowed; remove it.")
        if event.anchor:
            self._anchors[event.anchor] = None
        count_before = self._count
        self._count += 1
        if isinstance(event, events.ScalarEvent):
            self._count += len(event.value) // 16
            is_text = event.tag in _TEXT_TAGS or (event.style and not event.tag)
            value = event.value if is_text or (as_text and event.value) else _scalar(event.value)
        elif isinstance(event, events.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), events.SequenceEndEvent):
                value.append(self.value(item, depth + 1))
        else:
            value = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - count_before
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise InputError(f"line {_line(event)}: there is no anchor &{event.anchor} above it.")
        if (anchored := self._anchors[event.anchor]) is None:
            raise InputError(TOO_DEEP)
        self._count += anchored[1]
        if self._count > MOST_VALUES:
            raise InputError(
                f"line {_line(event)}: its aliases expand to more than the limit of "
                f"{MOST_VALUES:,} values."
            )
        return anchored[0]

    def _mapping(self, depth: int) -> dict[Any, Any]:
        own, merged, lines = {}, {}, {}  # type: ignore[var-annotated]
        while not isinstance(event := next(self.events), events.MappingEndEvent):
            key, place = self.value(event, depth + 1), f"line {_line(event)}"
            if isinstance(key, list | dict):
                raise InputError(f"{place}: a key should be a name, not a list or mapping.")
            if (first := lines.get(key := str(key))) is not None:
                raise InputError(
                    f"{place}: the key '{key}' is given twice, first on {first}. Keep one."
                )
            lines[key] = place
            # `name: 1.10` must not become "1.1".
            value = self.value(next(self.events), depth + 1, as_text=(depth, key) == (0, "name"))
            if key != "<<":
                own[key] = value
                continue
            for source in reversed(value if isinstance(value, list) else [value]):
                if not isinstance(source, dict):
                    raise InputError(f"{place}: << takes a mapping, or a list of mappings.")
                merged |= source
        return merged | own


def _scalar(text: str) -> Any:
    if not (number := _NUMBER.fullmatch(text)):
        return _WORDS.get(text, text)
    digits = text.replace("_", "")
    if number["whole"] or number["based"]:
        return int(digits, 10 if number["whole"] else 0)
    return float(digits.replace(".", "") if number["named"] else digits)


def _line(event: Any) -> int:
    return event.start_mark.line + 1
