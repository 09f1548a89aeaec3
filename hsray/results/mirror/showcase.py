"""What a user meets first in MLflow: a sorted table, and the best runs' layouts."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hsray.problems.columns import BINARIZED, FIGURES_DB, RESCORED, WORST_CORNER, YIELD
from hsray.problems.ranking import Ranking
from hsray.results.cell_columns import swept_keys
from hsray.results.mirror.mlflow_experiments import sweep_key
from hsray.results.reading_results import Results, design_of

if TYPE_CHECKING:
    from mlflow import MlflowClient

#: The metric that ranks a run. Only a run that is fit to be picked has it.
SCORE_METRIC = "trial_score"
#: The tag that says what became of a trial.
OUTCOME_TAG = "outcome"
#: The column, and the tag, that says which revision of the algorithms scored a trial.
REVISION = "algorithm_revision"
_LAYOUT_COUNT = 3
_MOST_SETTINGS_SHOWN = 4


def trial_score(manifest: Mapping[str, Any], row: Mapping[str, Any]) -> float | None:
    """Score a trial by the ranking of its own stage.

    Args:
        manifest: The sweep's manifest.
        row: The trial's row of the trials table.

    Returns:
        Its ranking metric after binarization. None if it did not finish, or breaks its rule.
    """
    ranking = manifest["ranking"]
    if "stages" in manifest:
        # A trial may be of a stage that the job has since dropped.
        stage = min(row["stage"], len(manifest["stages"]) - 1)
        ranking = manifest["stages"][stage]["ranking"]
    return Ranking(**ranking).eligible_score(row)


def save_view(client: "MlflowClient", experiment_id: str, sweep_id: str, results: Results) -> str:
    """Save a view of MLflow's table of runs that shows a sweep's last stage, best first.

    Args:
        client: The MLflow that mirrors the sweep.
        experiment_id: The experiment that holds its runs.
        sweep_id: The manifest's `sweep_id`.
        results: The sweep.

    Returns:
        The key under which MLflow shares the view.
    """
    last_stage = results.last_stage()
    trials = last_stage.trials
    key = sweep_key(sweep_id)

    conditions = [f"tags.sweep_id = '{key}'"]
    if results.stage_count > 1 and len(trials):
        conditions.append(f"tags.stage = '{trials['stage'].iloc[0]}'")
    revisions = trials.loc[trials["status"] == "finished", REVISION]
    if revisions.nunique() > 1:
        conditions.append(f"tags.{REVISION} = '{revisions.max()}'")

    metrics = [SCORE_METRIC, *_final_figures(last_stage)]
    params = swept_keys(last_stage.job["cells"])[:_MOST_SETTINGS_SHOWN]
    columns = [f"metrics.`{name}`" for name in metrics]
    columns += [f"params.`{name}`" for name in params]
    columns += [f"tags.`{name}`" for name in (OUTCOME_TAG, "error", "warnings")]
    view = {
        "searchFilter": " and ".join(conditions),
        "orderByKey": f"metrics.`{SCORE_METRIC}`",
        "orderByAsc": not last_stage.ranking.maximize,
        "selectedColumns": columns,
    }
    client.set_experiment_tag(experiment_id, f"mlflow.sharedViewState.{key}", json.dumps(view))
    return key


def _final_figures(results: Results) -> list[str]:
    """Return the columns that a designer compares, of those that the sweep has."""
    figures = [name for name in FIGURES_DB if name in results.trials]
    for metric in ("worst_transmission", "efficiency"):
        # Only the most telling form of each is shown.
        for form in (WORST_CORNER.column(metric), RESCORED.column(metric), metric):
            if BINARIZED.column(form) in results.trials:
                figures.append(BINARIZED.column(form))
                break
    figures += [name for name in (YIELD, "min_width_nm") if name in results.trials]
    return figures


def best_layouts(results: Results) -> list[str]:
    """Return the ids of those of the three best trials that are layouts, and keep their rule."""
    best_trials = results.last_stage().ranked().query("eligible").head(_LAYOUT_COUNT)
    if "min_width_nm" not in best_trials:
        return []
    layout_ids = best_trials.dropna(subset="min_width_nm")["trial_id"]
    return [trial_id for trial_id in layout_ids if not results.verdict(trial_id).breaks_its_rule]


def gds_of(results: Results, trial_id: str) -> bytes:
    """Return the content of the GDS file that `hsray export` writes for a trial of a sweep."""
    from hsray.problems.layout_file import gds_bytes  # Here, as torch is slow to import.
    from hsray.problems.registry import stored_problem

    problem = stored_problem(results.settings(trial_id)["problem"])
    return gds_bytes(problem, design_of(results, trial_id, problem.region))
