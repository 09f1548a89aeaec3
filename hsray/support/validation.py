"""The base of all settings, and their validation into messages that a user can act on."""

import difflib
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from hsray.errors import InputError, refuse


class Settings(BaseModel):
    """Frozen settings. The docstring under a field is its description in the JSON schema."""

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
        # pydantic would read `steps: true` as 1.
        kinds = set(types_in(cls.model_fields[str(info.field_name)].annotation))
        items = value if isinstance(value, list | tuple) else [value]
        if kinds & {int, float} and bool not in kinds and any(isinstance(v, bool) for v in items):
            raise ValueError("should be a number, not true or false")
        return value

    @field_validator("*", mode="before")
    @classmethod
    def _choice_in_any_spelling(cls, value: Any, info: ValidationInfo) -> Any:
        # People write Adam, SGD and L-BFGS.
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, str) and get_origin(annotation) is Literal:
            choices = {_letters(str(choice)): choice for choice in get_args(annotation)}
            return choices.get(_letters(value), value)
        return value


SettingsT = TypeVar("SettingsT", bound=Settings)


def validate(model: type[SettingsT], values: Mapping[str, Any], prefix: str = "") -> SettingsT:
    """Build `model`, or raise an InputError with a line per bad key, each behind `prefix`."""
    errors: list[str] = []
    settings = salvage(model, values, errors, prefix)
    refuse(errors)
    assert settings is not None
    return settings


def salvage(
    model: type[SettingsT], values: Mapping[str, Any], errors: list[str], prefix: str = ""
) -> SettingsT | None:
    """Add a line to `errors` for each bad key, and build `model` from the others if they suffice.

    The caller can then go on to the checks that span several keys.
    """
    try:
        return model.model_validate(values)
    except ValidationError as error:
        errors += (_explain(model, detail, prefix) for detail in error.errors())
        bad = {detail["loc"][0] for detail in error.errors() if detail["loc"]}
    with suppress(ValidationError):
        return model.model_validate({key: values[key] for key in values if key not in bad})
    return None


def one_or_several(value: Any, validate: Callable[[Any], Any], is_pair: bool) -> Any:
    """Validate a number or a list of them, with one spelling for each meaning and one message."""
    is_list = isinstance(value, list | tuple)
    try:
        valid = validate(value)
    except ValidationError as error:
        # pydantic reports on both forms: the number first.
        detail = error.errors()[-1 if is_list else 0]
        is_length = is_pair and detail["type"] in ("missing", "too_long")
        raise ValueError(
            "should be one number, or [x, y]" if is_length else _in_our_words(detail)
        ) from None
    if is_list and not is_pair and len(set(valid)) < len(valid):
        raise ValueError("should list each value once")
    return valid[0] if is_list and len(set(valid)) == 1 else valid


def micrometre_errors(key: str, length_nm: float | None, least_nm: float) -> Iterator[str]:
    """The error, if a length is so far below `least_nm` that it must be in micrometres."""
    if length_nm and abs(length_nm) < least_nm:
        yield (
            f"{key}: {length_nm:g} nm is too short to be meant. Lengths are in nanometres, not "
            f"micrometres: did you mean {1000 * length_nm:g}?"
        )


def edited_value(default: Any, edits: Any, key: str) -> Any:
    """A preset's value with a part changed, as by `ports.1.mode: 2`."""
    if not isinstance(edits, Mapping):
        return edits
    if isinstance(default, dict):
        # A bound in dB takes the place of the preset's own.
        default = {k: v for k, v in default.items() if f"{k}_db" not in edits}
        return default | {
            k: edited_value(default.get(k), v, f"{key}.{k}") for k, v in edits.items()
        }
    if not isinstance(default, list):
        return edits
    edited = list(default)
    for index, edit in edits.items():
        if not (str(index).isdecimal() and int(index) < len(default)):
            raise InputError(
                f"{key}: should be a list, or '{index}' an index below {len(default)}. "
                "Start each item of a list with '- '."
            )
        edited[int(index)] = edited_value(default[int(index)], edit, f"{key}.{index}")
    return edited


def suggest(word: str, allowed: list[str]) -> str:
    """The end of a message about an unknown `word`: the nearest choice, then all of them."""
    spellings = {choice.lower(): choice for choice in allowed}
    nearest = difflib.get_close_matches(word.lower(), spellings, n=1)
    hint = f"Did you mean '{spellings[nearest[0]]}'? " if nearest else ""
    return f"{hint}Allowed: {', '.join(allowed)}."


def _explain(model: type[Settings], detail: Mapping[str, Any], prefix: str) -> str:
    path = [str(part) for part in detail["loc"]]
    key = (prefix + ".".join(path)).rstrip(".")
    if detail["type"] == "extra_forbidden":
        return f"{key}: unknown key. {suggest(path[-1], _keys_at(model, path[:-1]))}"
    if detail["type"] == "missing" and path[-1].isdecimal():
        return f"{key.rpartition('.')[0]}: lacks its value number {int(path[-1]) + 1}."
    if detail["type"] == "missing":
        return f"{key}: is required."
    message = _in_our_words(detail)
    if not (isinstance(detail["input"], Mapping) or detail["type"] in ("too_long", "too_short")):
        message = f"{message.rstrip('.')}; got {detail['input']!r:.80}."
    message = re.sub(r"\?; got (.*)\.$", r"? Got \1.", message)
    return f"{key}: {message}" if key else message


def _in_our_words(detail: Mapping[str, Any]) -> str:
    """pydantic speaks of tuples, dictionaries and instances, which a job file does not have."""
    kind, limits = detail["type"], detail.get("ctx", {})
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
    for part in path:
        if part in model.model_fields:
            kinds = types_in(model.model_fields[part].annotation)
            nested = (k for k in kinds if isinstance(k, type) and issubclass(k, Settings))
            model = next(nested, model)
    return list(model.model_fields)


def _letters(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.lower())


def types_in(annotation: Any) -> Iterator[Any]:
    if isinstance(annotation, type):
        yield annotation
    for argument in get_args(annotation):
        yield from types_in(argument)
