"""A trial's name, params and metric names, in the form and length that MLflow takes."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

#: MLflow's limit on the value of a param, which is also kept for tags.
MAX_VALUE_LETTERS = 6000
_MAX_KEY_LETTERS = 250
_MAX_LABEL_LETTERS = 250
# The table of runs shows about 22 letters of a name. This is the share of the cell's settings.
_MAX_SETTINGS_LETTERS = 14
#: Parts of a label that a reader can do without: "problem.name=bend" becomes "bend".
_OBVIOUS_KEYS = re.compile(r"\bprojection=|\bproblem\.(name=)?|\boptimizer\.(name=)?")
_ANY_KEY = re.compile(r"[\w.]+=")


def mlflow_key(name: str) -> str:
    """Return a name that MLflow accepts for a metric, a param or a tag."""
    return re.sub(r"[^\w.\- ]", "_", name)[:_MAX_KEY_LETTERS]


def label_tag(label: str) -> str:
    """Return a cell's label as the tag `cell` holds it."""
    return label[:_MAX_LABEL_LETTERS]


def flat_params(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield the dotted name and the text of each of the nested settings that is not None."""
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from flat_params(value, prefix=f"{prefix}{key}.")
        elif isinstance(value, str):
            yield mlflow_key(prefix + key), value[:MAX_VALUE_LETTERS]
        elif value is not None:
            yield mlflow_key(prefix + key), json.dumps(value)[:MAX_VALUE_LETTERS]


def sweep_mark(sweep_id: str) -> str:
    """Return a short mark, like "[3fa9]", that tells apart the sweeps of one experiment."""
    return f"[{sweep_id[:4]}]"


def run_name(cell: Mapping[str, Any], seed: str, sweep_id: str) -> str:
    """Return a run's name, like "beta=5, seed 0 [3fa9]" or "stage 1, seed 0, beta=5 [3fa9]".

    Args:
        cell: The trial's cell, as the manifest lists it.
        seed: The trial's seed.
        sweep_id: The manifest's `sweep_id`.
    """
    label = label_tag(cell["label"])
    if "stage" in cell:
        stage = f"stage {cell['stage']}"
        settings = label.removeprefix(stage).removeprefix(",")
        parts = [stage, f"seed {seed}", _shortened(settings)]
    else:
        parts = [_shortened(label), f"seed {seed}"]
    name = ", ".join(part for part in parts if part)
    return f"{name} {sweep_mark(sweep_id)}"


def _shortened(label: str) -> str:
    """Fit a label into a run's name: without obvious keys, else without any, else cut off."""
    settings = _OBVIOUS_KEYS.sub("", label).strip()
    if len(settings) <= _MAX_SETTINGS_LETTERS:
        return settings
    values = _ANY_KEY.sub("", settings)
    if len(values) <= _MAX_SETTINGS_LETTERS:
        return values
    return values[: _MAX_SETTINGS_LETTERS - 1] + "…"
