"""One ranking judges a sweep, and it is the one that its job asks for."""

import pytest

from hsray.analysis.report.answer import answer, sweep_warnings
from hsray.analysis.view import SweepView
from hsray.job import load_job
from hsray.sweep.planning.pruning import Pruner
from tests.sweep.helpers import fill_job, run_without_ray

SMALL = {"name": "bend", "grid_nm": 40, "size_nm": [800, 800], "wavelengths_nm": [1270]}


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("objective", "metric"), [("mean", "transmission"), ("windows", "margin")])
def test_a_robust_job_is_ranked_and_exported_by_its_worst_etch(cli, tmp_path, objective, metric):
    job = {"problem": SMALL | {"objective": objective}, "robust": True, "etch_nm": 30}
    results = run_without_ray(job | {"sigma": 1.5, "steps": 4, "seeds": 8}, tmp_path / "out")
    trials = results.trials.set_index("trial_id")
    cases = ("binary", "binary_rescored", "over_etch", "under_etch")
    worst = trials[[f"{case}_{metric}" for case in cases]].min(axis=1)
    assert results.best() == worst.idxmax() == SweepView(results).best["trial_id"]
    assert worst.rank().tolist() != trials[f"binary_{metric}"].rank().tolist()
    assert worst.tolist() == trials[results.ranking.binary].tolist()
    assert f"{worst.idxmax()}.gds" in cli("export", tmp_path / "out").out


@pytest.mark.parametrize(
    ("job", "column"),
    [
        ({"problem": SMALL, "robust": True}, "worst_etch_transmission"),
        ({"problem": fill_job()["problem"] | {"rank_by": "fill", "maximize": True}}, "fill"),
    ],
)
def test_the_pruner_goes_by_what_was_asked_for(job, column):
    job = load_job(job | {"early_stopping": {"reduction": 2}})
    pruner = Pruner(job.early_stopping)
    rows = [{"step": 20, "loss": n, "transmission": -n, column: n} for n in (2, 1, 3)]
    assert [pruner.passes(job.cells[0], row) for row in rows] == [True, False, True]


@pytest.mark.parametrize(
    ("objectives", "metric"),
    [(["mean", "windows"], "margin"), (["worst", "mean"], "worst_transmission")],
)
@pytest.mark.slow
def test_cells_with_other_objectives_are_judged_by_one_metric(tmp_path, objectives, metric):
    job = {"problem": SMALL, "steps": 3, "seeds": 2, "grid": {"problem.objective": objectives}}
    results = run_without_ray(job, tmp_path)
    scores = results.trials.set_index("trial_id")[f"binary_rescored_{metric}"]
    assert scores[results.best()] == scores.max()
    assert "lower different losses" in " ".join(sweep_warnings(SweepView(results)))


def test_cells_that_share_no_metric_are_not_ranked_without_a_word(tmp_path):
    results = run_without_ray({"steps": 1, "grid": {"problem": ["toy", SMALL]}}, tmp_path)
    with pytest.warns(UserWarning, match="share no metric"):
        results.best()
    assert "cannot be ranked" in answer(SweepView(results)).headline
