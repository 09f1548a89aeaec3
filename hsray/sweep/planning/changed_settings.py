"""The message that refuses a job whose folder holds a first stage of other settings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hsray.errors import InputError

_MOST_DIFFERENCES = 4


def changed_settings_error(
    location: str, stored_cell: Mapping[str, Any], new_cells: Sequence[Mapping[str, Any]]
) -> InputError:
    """Return the error that names the settings in which the job differs from a stored cell.

    Args:
        location: The results folder's path or URI.
        stored_cell: A first stage's cell that has results, as the stored manifest describes it.
        new_cells: The job's cells, in the same form. Of those in its first stage, the one with
            the fewest differences is taken to be the stored cell's successor.

    Returns:
        The error, for the caller to raise.
    """
    differences_by_cell = [
        list(_differences(stored_cell["settings"], cell["settings"], key=""))
        for cell in new_cells
        if not cell.get("stage")
    ]
    fewest = min(differences_by_cell, key=len, default=[])
    listed = "; ".join(fewest[:_MOST_DIFFERENCES]) or "a start design's content has changed"
    if "stage" in stored_cell:
        listed = f"in stages.0, {listed}"
        advice = "Give another --out, or undo that change."
    else:
        advice = "Give another --out, or keep the old settings in the grid beside the new ones."
    return InputError(f"{location}: holds results of other settings: {listed}.\n{advice}")


def _differences(before: Any, after: Any, key: str) -> Iterator[str]:
    """Yield a phrase for each setting at or below the dotted `key` whose value has changed."""
    if isinstance(before, dict) and isinstance(after, dict):
        for name in before:
            inner_key = f"{key}.{name}".lstrip(".")
            yield from _differences(before[name], after.get(name), inner_key)
    elif before != after:
        yield f"{key} was {before!r:.40} and is now {after!r:.40}"
