"""Finding a sweep's experiment and its runs in MLflow."""

import itertools
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from hsray.results.mirror.embedded import MADE_BY_HSRAY_TAG
from hsray.results.mirror.tracking import Tracking

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment, Run

_EXPERIMENT_TAGS = {
    # This makes the UI open on the table of runs.
    "mlflow.experimentKind": "custom_model_development",
    MADE_BY_HSRAY_TAG: "true",
}


def find_or_create_experiment(tracking: Tracking, name: str) -> str:
    """Find hsray's experiment of a name, and create it if there is none.

    If someone else's experiment has the name, or a deleted one, hsray's is called "NAME (2)".

    Args:
        tracking: The MLflow to look in.
        name: The name that is wanted.

    Returns:
        The experiment's id.
    """
    client = tracking.client()
    numbered_names = (f"{name} ({number})" for number in itertools.count(2))
    for candidate in itertools.chain([name], numbered_names):
        experiment = client.get_experiment_by_name(candidate)
        if experiment is None:
            experiment = _create_experiment(client, candidate, tracking.artifacts)
        if experiment.lifecycle_stage == "active" and MADE_BY_HSRAY_TAG in experiment.tags:
            return experiment.experiment_id
    raise AssertionError("the names never run out")


def _create_experiment(
    client: "MlflowClient", name: str, artifacts_uri: str | None
) -> "Experiment":
    """Create an experiment, or return the one that another process has just made of that name."""
    from mlflow.exceptions import MlflowException

    try:
        experiment_id = client.create_experiment(name, artifacts_uri, _EXPERIMENT_TAGS)
    except MlflowException:
        experiment = client.get_experiment_by_name(name)
        if experiment is None:
            raise
        return experiment
    return client.get_experiment(experiment_id)


def runs_of_sweep(client: "MlflowClient", experiment_id: str, sweep_id: str) -> Iterator["Run"]:
    """Yield one sweep's runs in an experiment, oldest first."""
    search_filter = f"tags.sweep_id = '{sweep_key(sweep_id)}'"
    page_token = None
    while True:
        page = client.search_runs(
            [experiment_id], search_filter, order_by=["start_time"], page_token=page_token
        )
        yield from page
        page_token = page.token
        if not page_token:
            return


def sweep_key(sweep_id: str) -> str:
    """Return a sweep's id without any character that could break a search filter or a URL."""
    return re.sub(r"[^0-9a-z]", "", sweep_id)
