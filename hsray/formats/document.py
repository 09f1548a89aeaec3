"""Documents of settings: YAML or JSON text to plain values, and plain values to YAML."""

import io
import json
import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.emitter import Emitter
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from hsray.errors import InputError
from hsray.formats.text import UNDECODED, decode, naming, read_bytes
from hsray.formats.yaml_values import MOST_DEPTH, TOO_DEEP, load_yaml

MOST_BYTES = 2**20

# How a line that is not YAML may start, and what to do about it.
_HINT_BY_LINE_START = {
    "```": " Remove the lines with ```.",
    r"\t*//": " A comment starts with #, not with //.",
    r"\t": " Indent with spaces, not tabs.",
}
# Blanks that indent nothing: those after a line's first word, and those before a comment.
_INNER_BLANKS = re.compile(r"(?<=\S)[ \t]+|^[ \t]+(?=#|$)", re.MULTILINE)
_NO_BREAK_SPACE = "\xa0"
# NUL and lone surrogates, but for those in which Python keeps a file name's undecodable bytes.
_NOT_TEXT = re.compile("[\0\ud800-\udc7f]")

# Text that starts with a colon or a question mark, or holds one of Unicode's line breaks.
_NEEDS_DOUBLE_QUOTES = re.compile("^[:?]|[\x85\u2028\u2029]")


class _FaithfulEmitter(Emitter):
    """An emitter that avoids the forms of text that ruamel.yaml writes but does not read back."""

    def choose_scalar_style(self) -> Any:
        """Return the quote for the present scalar, or "" if it needs none."""
        if _NEEDS_DOUBLE_QUOTES.search(self.event.value):
            return '"'
        return super().choose_scalar_style()

    def write_plain(self, text: Any, split: Any = True) -> None:
        """Write the text on the present line. ruamel.yaml would fold even a key that is long."""
        width = self.best_width
        self.best_width = sys.maxsize
        super().write_plain(text, split)
        self.best_width = width

    def write_double_quoted(self, text: Any, split: Any = True) -> None:
        """Write the text on one line, since a fold after an escape would read as a space."""
        super().write_double_quoted(text, split=False)


def read_document(path: Path) -> dict[str, Any]:
    """Read the settings in a job file.

    Args:
        path: A YAML or JSON file of at most `MOST_BYTES`.

    Returns:
        The file's top-level mapping, as plain values.
    """
    document = parse(decode(read_bytes(path, MOST_BYTES)))
    if document is None:
        raise InputError("is empty. A job needs at least a line like 'problem: bend'.")
    if not isinstance(document, dict):
        raise InputError("should hold 'key: value' lines, at least one like 'problem: bend'.")
    return document


def parse_override(override: str) -> tuple[str, Any]:
    """Parse the argument of `--set`.

    Args:
        override: Text of the form `KEY=VALUE`, whose value is YAML.

    Returns:
        The dotted key, and the plain value.
    """
    key, equals, text = override.partition("=")
    with naming(f"--set {override:.80}"):
        if not (equals and key.strip() and text.strip()):
            raise InputError("should be KEY=VALUE, like beta=100.")
        return key.strip(), parse(text)


def parse(text: str) -> Any:
    """Return the value of a document.

    Args:
        text: YAML 1.2 or JSON.

    Returns:
        A plain value, as `plain` gives it. It is None if the text is empty.

    Raises:
        InputError: If the text is not valid, or passes a limit.
    """
    try:
        try:
            # Not all JSON is YAML to the parser, and this way is far faster.
            value = json.loads(text, object_pairs_hook=_mapping_with_unique_keys)
        except json.JSONDecodeError:
            value = load_yaml(_with_ordinary_spaces(text))
        return plain(value)
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except MarkedYAMLError as error:
        raise InputError(_explain_yaml_error(error, text)) from None
    except InputError:
        raise
    # ruamel.yaml raises built-in errors for the likes of `!!bool maybe` and `%YAML 1.3`.
    except (YAMLError, ValueError, LookupError, OverflowError, AssertionError) as error:
        first_line = str(error).partition("\n")[0]
        raise InputError(f"is not valid YAML: {first_line}") from None


def format_yaml(value: Any, *, one_line: bool = False) -> str:
    """Write a value as YAML 1.2 that `parse` reads back as the same value.

    Args:
        value: Anything that `plain` takes. Keys keep their order.
        one_line: Whether to write all of it in flow style, as in `{size_nm: [1600, 1600]}`.
            Otherwise only the innermost lists and mappings are in flow style, and those are
            wrapped at about 100 characters.

    Returns:
        The text. It ends with a line feed, unless `one_line` is set.
    """
    yaml = YAML(typ="safe", pure=True)
    yaml.Emitter = _FaithfulEmitter
    yaml.brace_single_entry_mapping_in_flow_sequence = True
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    value = plain(value)
    # `parse` takes a bare no-break space for a space, so it has to be escaped.
    yaml.allow_unicode = _NO_BREAK_SPACE not in json.dumps(value, ensure_ascii=False)
    stream = io.StringIO()
    if not one_line:
        yaml.default_flow_style = None
        yaml.width = 100
        yaml.dump(value, stream)
        return stream.getvalue()

    yaml.default_flow_style = True
    yaml.width = sys.maxsize
    # A scalar by itself would be followed by a line that ends the document.
    yaml.dump([value], stream)
    return stream.getvalue().strip().removeprefix("[").removesuffix("]")


def plain(value: Any, key: str = "", depth: int = 0) -> Any:
    """Return a copy of a value that is made of what JSON can hold, with no part shared.

    Args:
        value: Nested mappings and sequences of numbers, text, paths and NumPy arrays.
        key: The dotted key at which the value stands, for messages.
        depth: How many mappings and sequences enclose the value.

    Returns:
        Nested dicts with text keys, and lists, of str, int, float, bool and None.
    """
    if depth > MOST_DEPTH:
        raise InputError(TOO_DEEP)
    if isinstance(value, str):
        if UNDECODED in value:
            raise InputError(f"{key}: {value!r:.80} is not UTF-8. Save the file as UTF-8.")
        if _NOT_TEXT.search(value):
            raise InputError(f"{key}: {value!r:.80} holds a character that is not text.")
        return value
    if value is None or type(value) in (bool, int, float):
        return value
    if isinstance(value, Mapping):
        mapping = {}
        for name, item in value.items():
            dotted_key = f"{key}.{name}".lstrip(".")
            mapping[str(name)] = plain(item, dotted_key, depth + 1)
        return mapping
    if isinstance(value, Sequence):
        return [plain(item, key, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return plain(value.tolist(), key, depth + 1)
    raise InputError(f"{key}: should be a number, text, a list or a mapping; got {value!r:.80}.")


def _mapping_with_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"the key '{key}' is given twice. Keep one.")
        mapping[key] = value
    return mapping


def _with_ordinary_spaces(text: str) -> str:
    """Return the text with a space for each no-break space, and for each tab that is no indent.

    Text that was pasted from a web page is often spaced with no-break spaces. YAML allows a tab
    after a colon or before a comment, but ruamel.yaml does not.
    """
    text = text.replace(_NO_BREAK_SPACE, " ")
    return _INNER_BLANKS.sub(lambda blanks: " " * len(blanks[0]), text)


def _explain_yaml_error(error: MarkedYAMLError, text: str) -> str:
    """Return a message of one line with the error's place, its cause and, if known, its fix."""
    problem = str(error.problem or error.context)
    if problem.startswith("maximum depth"):
        return TOO_DEEP
    mark = error.problem_mark or error.context_mark
    assert mark is not None
    if error.context_mark and error.context_mark.line != mark.line:
        problem += f", {error.context} from line {error.context_mark.line + 1}"
    place = f"line {mark.line + 1}, column {mark.column + 1}"
    return f"{place}: not valid YAML: {problem}.{_hint_for(text)}"


def _hint_for(text: str) -> str:
    for line_start, hint in _HINT_BY_LINE_START.items():
        if re.search(f"^ *{line_start}", text, re.MULTILINE):
            return hint
    return ""
