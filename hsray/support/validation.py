"""The base of all settings, and their validation into messages that a user can act on."""

import difflib
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from hsray.errors import InputError, refuse


class Settings(BaseModel):
    """The base class of all settings. They are frozen, and refuse a key that they do not know.

    The docstring under a field is its description in the JSON schema.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        validate_default=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_bool_as_number(cls, value: Any, info: ValidationInfo) -> Any:
        """Refuse true or false for a number, as pydantic would read `steps: true` as 1."""
        annotation = cls.model_fields[str(info.field_name)].annotation
        allowed_types = set(types_in(annotation))
        takes_numbers_only = bool(allowed_types & {int, float}) and bool not in allowed_types
        if isinstance(value, list | tuple):
            has_bool = any(isinstance(item, bool) for item in value)
        else:
            has_bool = isinstance(value, bool)
        if takes_numbers_only and has_bool:
            raise ValueError("should be a number, not true or false")
        return value

    @field_validator("*", mode="before")
    @classmethod
    def _choice_in_any_spelling(cls, value: Any, info: ValidationInfo) -> Any:
        """Accept a choice in any case and with any hyphens, as people write SGD and L-BFGS."""
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, str) and get_origin(annotation) is Literal:
            choices = {_bare_spelling(str(choice)): choice for choice in get_args(annotation)}
            return choices.get(_bare_spelling(value), value)
        return value


SettingsT = TypeVar("SettingsT", bound=Settings)


def validate(model: type[SettingsT], values: Mapping[str, Any], prefix: str = "") -> SettingsT:
    """Build settings from what the user wrote.

    Args:
        model: The class of the settings.
        values: The user's keys and values.
        prefix: What precedes each key in a message, like "problem.".

    Returns:
        The settings, with their defaults filled in.

    Raises:
        InputError: A key is bad. The message has a line for each such key.
    """
    errors: list[str] = []
    settings = validate_good_keys(model, values, errors, prefix)
    refuse(errors)
    assert settings is not None
    return settings


def validate_good_keys(
    model: type[SettingsT], values: Mapping[str, Any], errors: list[str], prefix: str = ""
) -> SettingsT | None:
    """Build settings from the keys that are good, and record an error for each of the others.

    The caller can then go on to the checks that span several keys, and report all errors at once.

    Args:
        model: The class of the settings.
        values: The user's keys and values.
        errors: The list to which a line is added for each bad key.
        prefix: What precedes each key in such a line, like "problem.".

    Returns:
        The settings, with defaults in place of the bad keys. None if the good keys do not suffice.
    """
    try:
        return model.model_validate(values)
    except ValidationError as error:
        details = error.errors()
    errors.extend(_error_line(model, detail, prefix) for detail in details)
    bad_keys = {detail["loc"][0] for detail in details if detail["loc"]}
    good_values = {key: values[key] for key in values if key not in bad_keys}
    try:
        return model.model_validate(good_values)
    except ValidationError:
        return None


def one_or_several(value: Any, validate: Callable[[Any], Any], is_pair: bool) -> Any:
    """Validate a field that takes a number or a list of numbers.

    Args:
        value: What the user wrote.
        validate: pydantic's own validator of the field.
        is_pair: Whether a list is [x, y]. If not, it may be of any length, but repeat no value.

    Returns:
        The valid value. A list of one distinct number becomes that number, so that each meaning
        has one spelling.

    Raises:
        ValueError: The value is bad. The message speaks only of the form that the user wrote.
    """
    is_list = isinstance(value, list | tuple)
    try:
        valid = validate(value)
    except ValidationError as error:
        # pydantic reports on both forms: the number first.
        if is_list:
            detail = error.errors()[-1]
        else:
            detail = error.errors()[0]
        if is_pair and detail["type"] in ("missing", "too_long"):
            raise ValueError("should be one number, or [x, y]") from None
        raise ValueError(_in_our_words(detail)) from None
    if not is_list:
        return valid

    distinct_count = len(set(valid))
    if not is_pair and distinct_count < len(valid):
        raise ValueError("should list each value once")
    if distinct_count == 1:
        return valid[0]
    return valid


def micrometre_errors(key: str, length_nm: float | None, least_nm: float) -> Iterator[str]:
    """Yield an error if a length is so short that the user must have meant micrometres.

    Args:
        key: The dotted name of the setting.
        length_nm: Its value. None and 0 always pass.
        least_nm: The smallest magnitude that is plausible for it.
    """
    if length_nm and abs(length_nm) < least_nm:
        yield (
            f"{key}: {length_nm:g} nm is too short to be meant. Lengths are in nanometres, not "
            f"micrometres: did you mean {1000 * length_nm:g}?"
        )


def edited_value(default: Any, edits: Any, key: str) -> Any:
    """Change a part of a preset's value, as `ports.1.mode: 2` does.

    Args:
        default: The preset's value, as plain dicts, lists and numbers. It is left as it is.
        edits: A mapping from a dict's keys, or a list's indices, to the edits of those parts.
            Anything else replaces the whole value.
        key: The dotted name of the value, for messages.

    Returns:
        The value with the edits made.

    Raises:
        InputError: An edit of a list names no index of it.
    """
    if not isinstance(edits, Mapping):
        return edits
    if isinstance(default, dict):
        return _edited_dict(default, edits, key)
    if isinstance(default, list):
        return _edited_list(default, edits, key)
    return edits


def suggest(word: str, allowed: list[str]) -> str:
    """Return the end of a message about an unknown `word`: the nearest choice, then all of them."""
    choice_by_lower_case = {choice.lower(): choice for choice in allowed}
    nearest = difflib.get_close_matches(word.lower(), choice_by_lower_case, n=1)
    all_choices = f"Allowed: {', '.join(allowed)}."
    if not nearest:
        return all_choices
    return f"Did you mean '{choice_by_lower_case[nearest[0]]}'? {all_choices}"


def types_in(annotation: Any) -> Iterator[Any]:
    """Yield the classes in a type annotation, at any depth: int and str of `int | list[str]`."""
    if isinstance(annotation, type):
        yield annotation
    for argument in get_args(annotation):
        yield from types_in(argument)


def _edited_dict(default: dict[Any, Any], edits: Mapping[Any, Any], key: str) -> dict[Any, Any]:
    # A bound in dB takes the place of the preset's own.
    edited = {name: value for name, value in default.items() if f"{name}_db" not in edits}
    for name, edit in edits.items():
        edited[name] = edited_value(edited.get(name), edit, f"{key}.{name}")
    return edited


def _edited_list(default: list[Any], edits: Mapping[Any, Any], key: str) -> list[Any]:
    edited = list(default)
    for index, edit in edits.items():
        is_valid_index = str(index).isdecimal() and int(index) < len(default)
        if not is_valid_index:
            raise InputError(
                f"{key}: should be a list, or '{index}' an index below {len(default)}. "
                "Start each item of a list with '- '."
            )
        edited[int(index)] = edited_value(default[int(index)], edit, f"{key}.{index}")
    return edited


def _error_line(model: type[Settings], detail: Mapping[str, Any], prefix: str) -> str:
    """Turn one of pydantic's error details into a line like "steps: should be ...; got -1."."""
    kind = detail["type"]
    path = [str(part) for part in detail["loc"]]
    key = (prefix + ".".join(path)).rstrip(".")
    if kind == "extra_forbidden":
        allowed_keys = _keys_at(model, path[:-1])
        return f"{key}: unknown key. {suggest(path[-1], allowed_keys)}"
    if kind == "missing" and path[-1].isdecimal():
        list_key, _, _ = key.rpartition(".")
        return f"{list_key}: lacks its value number {int(path[-1]) + 1}."
    if kind == "missing":
        return f"{key}: is required."

    message = _in_our_words(detail)
    is_about_length = kind in ("too_long", "too_short")
    if not is_about_length and not isinstance(detail["input"], Mapping):
        message = f"{message.rstrip('.')}; got {detail['input']!r:.80}."
    # After a question, the value gets a sentence of its own.
    message = re.sub(r"\?; got (.*)\.$", r"? Got \1.", message)
    if not key:
        return message
    return f"{key}: {message}"


def _in_our_words(detail: Mapping[str, Any]) -> str:
    """Reword pydantic's message, as a job file has no tuples, dictionaries or instances."""
    kind = detail["type"]
    limits = detail.get("ctx", {})
    if kind == "too_long":
        return f"should list at most {limits['max_length']:,}; got {len(detail['input']):,}."
    if kind == "too_short":
        return f"should list at least {limits['min_length']:,}; got {limits['actual_length']:,}."
    if kind in ("tuple_type", "list_type"):
        return "should be a list, like [1, 2]"
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        return "should be a mapping of keys to values"
    return detail["msg"].removeprefix("Value error, ").removeprefix("Input ")


def _keys_at(model: type[Settings], path: list[str]) -> list[str]:
    """Return the keys that are allowed in the nested settings at `path`."""
    for part in path:
        if part not in model.model_fields:
            # It is a list's index, or a name that the user chose.
            continue
        for kind in types_in(model.model_fields[part].annotation):
            if issubclass(kind, Settings):
                model = kind
                break
    return list(model.model_fields)


def _bare_spelling(text: str) -> str:
    """Return the text in lower case, with no spaces, underscores or hyphens."""
    return re.sub(r"[\s_-]", "", text.lower())
