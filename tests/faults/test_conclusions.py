"""What is called best, and what is claimed of it."""

import numpy as np
import pytest

import hsray
from hsray import analysis
from hsray.analysis.report.answer import answer, cautions
from hsray.analysis.view import SweepView
from hsray.problems.registry import build_problem
from hsray.spec import load_job
from hsray.sweep.pruning import Pruner
from tests.analysis.sweeps import Infeasible, write_losses
from tests.sweep.helpers import TOY, fill_job, run_without_ray
from tests.user_problems.conftest import write  # noqa: F401

SMALL = {"name": "bend", "grid_nm": 40, "size_nm": [800, 800], "wavelengths_nm": [1270]}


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
    ("outcome", "word"), [(Infeasible(0.1), "not feasible"), ("pruned", "pruned")]
)
def test_a_start_from_a_flawed_trial_says_so(tmp_path, outcome, word):
    trial_id = write_losses(tmp_path, {5: [outcome]}).trials["trial_id"][0]
    start = {"sweep": str(tmp_path)} | ({"trial": trial_id} if word == "pruned" else {})
    assert word in load_job(TOY | {"start": start}).notices()[0]
    problem = hsray.make_problem("toy", size=16)
    assert word in hsray.optimize(problem, start=start, steps=0).warnings[0]


@pytest.mark.parametrize("source", ["design", "sweep"])
def test_seeds_that_are_the_same_run_count_once(tmp_path, source):
    np.savetxt(tmp_path / "design", np.linspace(0.3, 0.9, 16))
    run_without_ray(TOY | {"steps": 0}, tmp_path / "sweep")
    start = {source: str(tmp_path / source), "noise": 0}
    job = TOY | {"start": start, "seeds": 8, "steps": 30, "grid": {"optimizer.lr": [1e-6, 0.1]}}
    results = run_without_ray(job, tmp_path / "out")
    duel = analysis.compare(results, {"optimizer.lr": 0.1}, {"optimizer.lr": 1e-6})
    assert (duel["wins"], duel["p_value"]) == (1, 1)
    assert analysis.summarize(results)["binary_median_low"].isna().all()
    view = SweepView(results)
    assert "not clearly" in answer(view).headline and "same run" in " ".join(cautions(view))


@pytest.mark.parametrize(
    ("objectives", "metric"),
    [(["mean", "windows"], "margin"), (["worst", "mean"], "worst_transmission")],
)
def test_cells_with_other_objectives_are_judged_by_one_metric(tmp_path, objectives, metric):
    job = {"problem": SMALL, "steps": 3, "seeds": 2, "grid": {"problem.objective": objectives}}
    results = run_without_ray(job, tmp_path)
    scores = results.trials.set_index("trial_id")[f"binary_rescored_{metric}"]
    assert scores[results.best()] == scores.max()
    assert "lower different losses" in " ".join(cautions(SweepView(results)))


def test_cells_that_share_no_metric_are_not_ranked_without_a_word(tmp_path):
    results = run_without_ray({"steps": 1, "grid": {"problem": ["toy", SMALL]}}, tmp_path)
    with pytest.warns(UserWarning, match="share no metric"):
        results.best()
    assert "cannot be ranked" in answer(SweepView(results)).headline


@pytest.mark.parametrize("name", ["transmission_db", "port1_efficiency"])
def test_an_own_metric_is_shown_as_it_is(write, tmp_path, name):  # noqa: F811
    write("mine.py", f"def f(x): return x.mean(), {{'{name}': -0.5}}")
    job = {"problem": {"name": "mine.py:f", "shape": 4, "rank_by": name}, "steps": 1}
    view = SweepView(run_without_ray(job, tmp_path / "out"))
    assert view.quantity.text(view.best["after"]) == "−0.5000"


@pytest.mark.parametrize("options", [{"a.b": 1}, {"c": {"1.5": 2, " d\\.": {}}, "e": [{"f.g": 3}]}])
def test_options_reach_the_function_to_the_letter(write, options):  # noqa: F811
    write("mine.py", f"def f(x, **options): return x.mean(), {{'same': options == {options!r}}}")
    problem = {"name": "mine.py:f", "shape": 4, "options": options}
    for job in ({"problem": problem}, {"problem": problem, "grid": {"beta": [1]}}):
        built = build_problem(load_job(job).cells[0].problem)
        assert built.score(np.ones(4))["same"] == 1


ON_THE_PATH = "import sys, pathlib\nsys.path.insert(0, str(pathlib.Path(__file__).parent / {!r}))\n"


@pytest.mark.parametrize(
    ("helper", "head"),
    [
        ("code/lib/helper.py", ON_THE_PATH.format("lib") + "import helper"),
        ("common/helper.py", ON_THE_PATH.format("../common") + "import helper"),
        ("code/lib/helper.py", "from lib import helper"),
        ("code/lib/helper.py", "import importlib\nhelper = importlib.import_module('lib.helper')"),
    ],
)
def test_an_edit_of_any_helper_makes_new_trials(write, tmp_path, helper, head):  # noqa: F811
    write("code/mine.py", f"{head}\ndef f(x): return helper.WEIGHT * x.sum()")
    job_file = write("code/job.yaml", "problem: {name: mine.py:f, shape: 4}")
    found = []
    for weight in (1, 22):
        write(helper, f"WEIGHT = {weight}")
        job = load_job(job_file)
        for each in (job, load_job(job.bundle(tmp_path / f"bundle {weight}"))):
            loss = build_problem(each.cells[0].problem).score(np.ones(4))["loss"]
            found.append((next(each.trials()).trial_id, loss))
    assert [loss for _, loss in found] == [4, 4, 88, 88]
    assert found[0] == found[1] and found[2] == found[3] and found[0][0] != found[2][0]
