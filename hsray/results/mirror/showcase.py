"""What a user meets first in MLflow: a sorted table, and the best runs' layouts."""

import json
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hsray.problems.columns import BINARIZED, FIGURES_DB, RESCORED, WORST_CORNER, YIELD
from hsray.problems.ranking import Ranking
from hsray.results.reading_results import Results, design_of

if TYPE_CHECKING:
    from mlflow import MlflowClient

#: The score that ranks a run. Only one that is fit to be picked has it.
SCORE = "trial_score"
#: The tag that says what became of a trial.
OUTCOME = "outcome"
#: The tag that says which revision of the solver scored it.
REVISION = "algorithm_revision"
_SHOWN_BEST = 3
_MOST_SETTINGS = 4


def trial_score(manifest: Mapping[str, Any], row: Mapping[str, Any]) -> float | None:
    # A trial may be of a stage that the job has since dropped.
    own = manifest["stages"][: row["stage"] + 1][-1] if "stages" in manifest else manifest
    return Ranking(**own["ranking"]).eligible_score(row)


def save_view(client: "MlflowClient", experiment_id: str, sweep_id: str, results: Results) -> str:
    """A saved view of the sweep's last stage, best first. Returns its key."""
    last, key = results.last_stage(), re.sub(r"[^0-9a-z]", "", sweep_id)
    swept = dict.fromkeys(name for cell in last.job["cells"] for name in cell["swept"])
    wanted = [f"tags.sweep_id = '{key}'"]
    if results.stage_count > 1 and len(last.trials):
        wanted.append(f"tags.stage = '{last.trials['stage'].iloc[0]}'")
    revisions = last.trials.loc[last.trials["status"] == "finished", REVISION]
    if revisions.nunique() > 1:
        wanted.append(f"tags.{REVISION} = '{revisions.max()}'")
    view = {
        "searchFilter": " and ".join(wanted),
        "orderByKey": f"metrics.`{SCORE}`",
        "orderByAsc": not last.ranking.maximize,
        "selectedColumns": [
            f"metrics.`{SCORE}`",
            *(f"metrics.`{name}`" for name in _final_figures(last)),
            *(f"params.`{name}`" for name in list(swept)[:_MOST_SETTINGS]),
            f"tags.`{OUTCOME}`",
            "tags.`error`",
            "tags.`warnings`",
        ],
    }
    client.set_experiment_tag(experiment_id, f"mlflow.sharedViewState.{key}", json.dumps(view))
    return key


def _final_figures(results: Results) -> list[str]:
    """The columns that a designer compares, of those that the sweep has."""
    found = [name for name in FIGURES_DB if name in results.trials]
    for metric in ("worst_transmission", "efficiency"):
        names = map(
            BINARIZED.column, (WORST_CORNER.column(metric), RESCORED.column(metric), metric)
        )
        found += [name for name in names if name in results.trials][:1]
    return found + [name for name in (YIELD, "min_width_nm") if name in results.trials]


def best_layouts(results: Results) -> list[str]:
    """The ids of the best trials that are layouts, and keep their rule."""
    ranked = results.last_stage().ranked().query("eligible").head(_SHOWN_BEST)
    if "min_width_nm" not in ranked:
        return []
    layouts = ranked.dropna(subset="min_width_nm")["trial_id"]
    return [trial_id for trial_id in layouts if not results.verdict(trial_id).breaks_its_rule]


def gds_of(results: Results, trial_id: str) -> bytes:
    """As `hsray export` writes it."""
    from hsray.problems.layout_file import gds_bytes  # Here, as torch is slow to import.
    from hsray.problems.registry import stored_problem

    problem = stored_problem(results.settings(trial_id)["problem"])
    return gds_bytes(problem, design_of(results, trial_id, problem.region))
