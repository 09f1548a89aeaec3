"""What a user meets first in MLflow: a sorted table, and the best runs' layouts."""

import json
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsray.ranking import Ranking
from hsray.store.results import Results

if TYPE_CHECKING:
    from mlflow import MlflowClient

#: The score that ranks a run. Only one that is fit to be picked has it.
SCORE = "trial_score"
_SHOWN_BEST = 3
_MOST_SETTINGS = 4


def trial_score(manifest: Mapping[str, Any], row: Mapping[str, Any]) -> float | None:
    own = manifest["stages"][row["stage"]] if "stages" in manifest else manifest
    return Ranking(**own["ranking"]).eligible_score(row)


def save_view(client: "MlflowClient", experiment_id: str, sweep_id: str, results: Results) -> str:
    """A saved view of the sweep's last stage, best first. Returns its key."""
    last, key = results.last_stage(), re.sub(r"[^0-9a-z]", "", sweep_id)
    swept = dict.fromkeys(name for cell in last.job["cells"] for name in cell["swept"])
    wanted = [f"tags.sweep_id = '{key}'"]
    if results.stage_count > 1 and len(last.trials):
        wanted.append(f"tags.stage = '{last.trials['stage'].iloc[0]}'")
    view = {
        "searchFilter": " and ".join(wanted),
        "orderByKey": f"metrics.`{SCORE}`",
        "orderByAsc": not last.ranking.maximize,
        "selectedColumns": [
            f"metrics.`{SCORE}`",
            *(f"params.`{name}`" for name in list(swept)[:_MOST_SETTINGS]),
            "tags.`warnings`",
        ],
    }
    client.set_experiment_tag(experiment_id, f"mlflow.sharedViewState.{key}", json.dumps(view))
    return key


def best_layouts(results: Results) -> list[str]:
    """The ids of the best trials that are layouts."""
    ranked = results.last_stage().ranked().query("eligible").head(_SHOWN_BEST)
    return [*ranked.dropna(subset="min_width_nm")["trial_id"]] if "min_width_nm" in ranked else []


def gds_of(results: Results, trial_id: str) -> bytes:
    """As `hsray export` writes it."""
    from hsray.fabrication.gds import write_gds  # Here, as torch is slow to import.
    from hsray.problems.registry import stored_problem

    problem = stored_problem(results.settings(trial_id)["problem"])
    with tempfile.TemporaryDirectory(prefix="hsray-") as folder:
        path = Path(folder, "design.gds")
        write_gds(path, problem, results.outline(trial_id) or results.design(trial_id))
        return path.read_bytes()
