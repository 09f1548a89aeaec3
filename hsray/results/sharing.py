"""Storing a sweep's report, in its results folder and in MLflow."""

import os
import tempfile
from pathlib import Path

from hsray.results.contents import REPORT
from hsray.results.reading_results import Results, open_sweep
from hsray.results.storage import Storage


def save_report(results: Results, html: str) -> str:
    """Write `report.html` into the results folder.

    Args:
        results: The sweep.
        html: The whole page.

    Returns:
        The file's path or URI.
    """
    storage = Storage(results.location)
    storage.write(REPORT, html.encode())
    return storage.location_of(REPORT)


def attach_report(results: Results, html: str) -> None:
    """Put the report into MLflow, in place of the sweep's previous one.

    Reports have an experiment of their own, so that the sweep's has exactly one run per trial.
    For a sweep in an object store this does nothing, unless an MLflow server is named. Any error
    of MLflow's is raised.

    Args:
        results: The sweep.
        html: The whole page.
    """
    # Imported here, as `hsray.load` imports this module and needs no mirror.
    from hsray.results.mirror.embedded import copy_artifacts
    from hsray.results.mirror.mlflow_experiments import find_or_create_experiment, runs_of_sweep
    from hsray.results.mirror.tracking import Tracking

    storage, manifest = open_sweep(results.location)
    if not storage.folder and not os.environ.get("MLFLOW_TRACKING_URI"):
        return
    sweep_id = manifest["sweep_id"]
    tracking = Tracking(storage, sweep_id)
    client = tracking.client()
    experiment_id = find_or_create_experiment(tracking, f"{manifest['experiment']} reports")

    run = next(runs_of_sweep(client, experiment_id, sweep_id), None)
    if run is None:
        tags = {"sweep_id": sweep_id, "location": results.location}
        run = client.create_run(experiment_id, tags=tags, run_name="report")
    with tempfile.TemporaryDirectory(prefix="hsray-") as folder:
        Path(folder, REPORT).write_text(html, encoding="utf-8")
        if tracking.database:
            copy_artifacts(folder, run.info.artifact_uri)
        else:
            client.log_artifacts(run.info.run_id, folder)
    client.set_terminated(run.info.run_id)
