"""Where a sweep's report goes."""

import os
import tempfile
from pathlib import Path

from hsray.results.contents import REPORT
from hsray.results.reading_results import Results, open_sweep
from hsray.results.storage import Storage


def save_report(results: Results, html: str) -> str:
    """Write `report.html` into the results folder, and return its path or URI."""
    storage = Storage(results.location)
    storage.write(REPORT, html.encode())
    return storage.location_of(REPORT)


def attach_report(results: Results, html: str) -> None:
    """Put the report into MLflow, in place of the sweep's earlier one. Raises if MLflow fails.

    Reports have an experiment of their own, so that the sweep's has exactly one run per trial.
    """
    from hsray.results.mirror.mlflow_runs import experiment_id, runs_of_sweep
    from hsray.results.mirror.tracking import Tracking

    storage, manifest = open_sweep(results.location)
    if not storage.folder and not os.environ.get("MLFLOW_TRACKING_URI"):
        return
    tracking = Tracking(storage, manifest["sweep_id"])
    client = tracking.client()
    experiment = experiment_id(tracking, f"{manifest['experiment']} reports")
    run = next(runs_of_sweep(client, experiment, manifest["sweep_id"]), None)
    tags = {"sweep_id": manifest["sweep_id"], "location": results.location}
    run = run or client.create_run(experiment, tags=tags, run_name="report")
    with tempfile.TemporaryDirectory(prefix="hsray-") as folder:
        Path(folder, REPORT).write_text(html, encoding="utf-8")
        client.log_artifacts(run.info.run_id, folder)
    client.set_terminated(run.info.run_id)
