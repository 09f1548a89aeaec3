"""MLflow's server behind a token, with a first page that makes a sweep's view the browser's own.

This is the only module that reaches into MLflow's web page. MLflow keeps its choices in the
browser's storage and has no setting for them, so a script in the first page sets three:

- The pages for classic runs. Without this, a run's page has no link back to the table of runs.
- The sweep's saved view. Without this, the table loses its scores on the way back from a run.
- That MLflow's assistant has been shown. Without this, its panel takes a quarter of the page.

tests/results/test_ui.py walks that way in a browser.
"""

import os
from pathlib import Path

from fastapi.responses import HTMLResponse

from hsray.results.mirror.server import TOKEN_VARIABLE
from hsray.support.serving import TokenGuard

# The keys are MLflow's own. If another version changes them, the shared view still opens.
_SCRIPT = r"""<script>
const shared = location.hash.match(/experiments\/(\d+)\/.*viewStateShareKey=(\w+)/);
localStorage["mlflow.workflowType_v1"] ??= '"machine_learning"';
localStorage["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1"] = "true";
if (shared) {
  fetch(`ajax-api/2.0/mlflow/experiments/get?experiment_id=${shared[1]}`)
    .then((answer) => answer.json())
    .then(({ experiment }) => {
      const view = experiment.tags.find(({ key }) => key == `mlflow.sharedViewState.${shared[2]}`);
      localStorage[`MLflowLocalStorage-1.1-ExperimentPage-["${shared[1]}"]-ReactComponentState`] =
        view.value;
    });
}
</script>"""


def create_app() -> TokenGuard:
    """Return the web app that `mlflow server --app-name hsray` serves."""
    from mlflow import server
    from mlflow.server.fastapi_app import app

    def first_page() -> HTMLResponse:
        page = Path(server.__file__).parent / server.REL_STATIC_DIR / "index.html"
        return HTMLResponse(page.read_text().replace("<head>", f"<head>{_SCRIPT}", 1))

    app.add_api_route("/", first_page)
    # MLflow's own last route takes every path, so ours must move to the front.
    our_route = app.router.routes.pop()
    app.router.routes.insert(0, our_route)
    return TokenGuard(app, os.environ[TOKEN_VARIABLE])
