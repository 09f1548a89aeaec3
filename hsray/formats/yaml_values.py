"""Loading YAML 1.2 with ruamel.yaml, within limits on depth and on what aliases expand to.

The text is first composed into nodes, in which an alias is only a reference. The nodes are checked,
and only then are values built from them.
"""

from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from hsray.errors import InputError

#: With aliases expanded. No file of the allowed size holds as many without them.
MOST_VALUES = 1_000_000
MOST_DEPTH = 32
TOO_DEEP = f"is nested more than {MOST_DEPTH} levels deep, or refers to itself."

# A long text counts as several values.
_CHARACTERS_PER_VALUE = 16
_TAG_PREFIX = "tag:yaml.org,2002:"
_TEXT_TAG = _TAG_PREFIX + "str"
_NULL_TAG = _TAG_PREFIX + "null"
_JSON_TAGS = {_TAG_PREFIX + kind for kind in ("map", "seq", "str", "int", "float", "bool", "null")}
# ruamel.yaml gives these tags to a date, to a lone `=` and to a lone `<<`.
_TAGS_READ_AS_TEXT = {_TAG_PREFIX + kind for kind in ("timestamp", "value", "merge")}
_ALLOWED_TAGS = _JSON_TAGS | _TAGS_READ_AS_TEXT


class _JsonConstructor(SafeConstructor):
    """A constructor that builds only what JSON can hold. A date stays the text that was typed."""


for _tag in _TAGS_READ_AS_TEXT:
    _JsonConstructor.add_constructor(_tag, SafeConstructor.construct_yaml_str)


def load_yaml(text: str) -> Any:
    """Return the value of the one YAML document in a text.

    Args:
        text: The YAML. Empty documents, as after a closing `---`, are passed over.

    Returns:
        The document's value, or None if there is none. An alias shares its anchor's value.

    Raises:
        InputError: If the text passes a limit, has a tag that is not allowed, gives a key twice,
            or holds a second document.
        YAMLError: If the text is not valid YAML.
    """
    yaml = YAML(typ="safe", pure=True)
    yaml.Constructor = _JsonConstructor
    # ruamel.yaml counts the root as a level.
    yaml.max_depth = MOST_DEPTH + 1
    # YAML allows an anchor's name to be used again.
    yaml.composer.warn_double_anchors = False

    value = None
    for root in yaml.compose_all(text):
        if root.tag == _NULL_TAG:
            continue
        if value is not None:
            raise InputError(f"{_line_of(root)}: a second document starts; keep only one.")
        _check_and_count(root, counts={})
        _keep_name_as_text(root)
        value = yaml.constructor.construct_document(root)
    return value


def _check_and_count(node: Node, counts: dict[Node, int | None]) -> int:
    """Check a node and all below it, and return how many values it holds with aliases expanded.

    Args:
        node: The node.
        counts: The result for each node that was visited, so that an alias costs no second visit.
            It is None for the nodes that are still being counted, which enclose this one.
    """
    if node in counts:
        known_count = counts[node]
        if known_count is None:
            raise InputError(TOO_DEEP)
        return known_count
    if node.tag not in _ALLOWED_TAGS:
        raise InputError(f"{_line_of(node)}: the tag {node.tag} is not allowed; remove it.")

    counts[node] = None
    count = 1
    if isinstance(node, MappingNode):
        _check_keys(node)
        for key, value in node.value:
            count += _check_and_count(key, counts) + _check_and_count(value, counts)
    elif isinstance(node, SequenceNode):
        for item in node.value:
            count += _check_and_count(item, counts)
    else:
        count += len(node.value) // _CHARACTERS_PER_VALUE

    if count > MOST_VALUES:
        raise InputError(
            f"{_line_of(node)}: its aliases expand to more than the limit of "
            f"{MOST_VALUES:,} values."
        )
    counts[node] = count
    return count


def _check_keys(mapping: MappingNode) -> None:
    """Refuse a key that is no name, or that is given twice.

    ruamel.yaml itself lets a repeated key pass in a mapping that has a merge key.
    """
    earlier_keys: dict[str, Node] = {}
    for key, _ in mapping.value:
        if not isinstance(key, ScalarNode):
            raise InputError(f"{_line_of(key)}: a key should be a name, not a list or mapping.")
        if key.value in earlier_keys:
            raise InputError(
                f"{_line_of(key)}: the key '{key.value}' is given twice, first on "
                f"{_line_of(earlier_keys[key.value])}. Keep one."
            )
        earlier_keys[key.value] = key


def _keep_name_as_text(root: Node) -> None:
    """Mark the top-level `name` as text, since `name: 1.10` must not become "1.1"."""
    if not isinstance(root, MappingNode):
        return
    for key, value in root.value:
        if key.value == "name" and isinstance(value, ScalarNode) and value.value:
            value.tag = _TEXT_TAG


def _line_of(node: Node) -> str:
    return f"line {node.start_mark.line + 1}"
