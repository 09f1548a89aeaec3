import pickle
import shutil
import sys

import numpy as np
import pytest

import hsray
from hsray.analysis.view import SweepView
from hsray.job import load_job
from hsray.problems import user_code
from hsray.problems.columns import ADDED_COLUMNS
from hsray.problems.registry import build_problem, stored_problem
from hsray.results.contents import STEP_COLUMNS, TRIAL_COLUMNS
from tests.sweep.helpers import run_without_ray

ONES = np.ones(4)
WITH_NEIGHBOURS = """
    from pathlib import Path

    def loss(x, scale=1):
        from parts import weights

        offset = float(Path(__file__).with_name("offset.txt").read_text())
        return scale * weights.WEIGHT * x.sum() + offset, {"first": x[0]}
"""


@pytest.fixture(params=["mine.py:loss", "mine:loss"])
def job_file(request, write):
    write("my code/mine.py", WITH_NEIGHBOURS)
    write("my code/parts/weights.py", "from .base import BASE\nWEIGHT = BASE")
    write("my code/parts/base.py", "BASE = 2")
    write("my code/offset.txt", "100")
    return write(
        "my code/job.yaml", f"problem: {{name: {request.param}, shape: 4, files: offset.txt}}"
    )


def trial_of(job_file, *overrides):
    return next(load_job(job_file, overrides).trials())


def loss_of(trial):
    return build_problem(trial.cell.problem).score(ONES)["loss"]


def test_code_is_found_beside_the_job_and_leaves_no_trace(job_file):
    assert loss_of(trial_of(job_file, "problem.options.scale=3")) == 124
    assert not {"mine", "parts", "parts.weights"} & sys.modules.keys()


@pytest.mark.parametrize(
    ("name", "old", "new", "loss"),
    [("mine.py", "=1", "=2", 116), ("parts/base.py", "2", "3", 112), ("offset.txt", "1", "2", 208)],
)
def test_an_edit_changes_the_id_and_the_answer(job_file, name, old, new, loss):
    before = trial_of(job_file)
    assert loss_of(before) == 108
    path = job_file.parent / name
    path.write_text(path.read_text().replace(old, new))
    after = trial_of(job_file)
    assert after.trial_id != before.trial_id
    assert loss_of(after) == loss


def test_an_edit_does_not_reach_trials_that_were_already_planned(job_file):
    trial = trial_of(job_file)
    (job_file.parent / "parts/base.py").write_text("BASE = 5")
    (job_file.parent / "offset.txt").write_text("0")
    assert loss_of(trial) == 108


def test_a_trial_runs_where_its_files_are_absent(job_file):
    sent = pickle.dumps(trial_of(job_file))
    shutil.rmtree(job_file.parent)
    user_code._importer.cache_clear()
    assert loss_of(pickle.loads(sent)) == 108


def test_a_bundle_keeps_the_id(job_file, tmp_path):
    job = load_job(job_file)
    assert {path.name for path in job.files} == {"mine.py", "weights.py", "base.py", "offset.txt"}
    bundled = job.bundle(tmp_path / "bundle")
    shutil.rmtree(job_file.parent)
    assert trial_of(bundled).trial_id == next(job.trials()).trial_id
    assert loss_of(trial_of(bundled)) == 108


def test_two_problems_do_not_see_each_others_modules(write):
    problems = []
    for number in (1, 2):
        write(f"{number}/helper.py", f"VALUE = {number}")
        write(f"{number}/random.py", "def f(x):\n import helper\n return helper.VALUE * x[0]")
        problems.append(hsray.make_problem(f"{number}/random.py:f", shape=4))
    assert [problem.score(ONES)["loss"] for problem in problems * 2] == [1, 2, 1, 2]


def test_an_installed_module_is_named_but_not_shipped():
    job = load_job({"problem": {"name": "statistics:fmean", "shape": 4}})
    assert job.files == []
    assert job.cells[0].problem.source_sha256


def test_a_stored_problem_runs_no_code(write):
    path = write("mine.py", "def f(x): return x.sum()")
    trial = trial_of({"problem": {"name": "mine.py:f", "shape": [2, 3], "pixel_nm": 5}})
    path.write_text("raise SystemExit")
    problem = stored_problem(trial.settings()["problem"])
    assert (problem.shape, problem.pixel_nm) == ((2, 3), 5)


def test_options_fan_out_but_the_shape_does_not(write):
    write("mine.py", "def f(x, power): return x.pow(power).sum()")
    grid = {"problem.shape": [2, 3], "problem.options.power": [1, 2]}
    job = load_job({"problem": "mine.py:f", "grid": grid})
    assert [(c.problem.shape, c.problem.options["power"]) for c in job.cells] == [
        ((2, 3), 1),
        ((2, 3), 2),
    ]


def test_a_function_itself_is_a_problem():
    problem = hsray.make_problem(lambda x: x[:4].sum() - x[4:].sum(), shape=8)
    run = hsray.optimize(problem, beta=1, sigma=0, optimizer={"lr": 0.1}, steps=50)
    assert run.binary_design.tolist() == [0] * 4 + [1] * 4


@pytest.mark.parametrize(
    ("code", "settings", "message"),
    [
        ("def g(x): ...\ndef ff(x): ...", {}, "no 'f'. Did you mean 'ff'"),
        ("f = 3".encode("utf-16-le").decode(), {}, "mine.py: .* Save it as UTF-8"),
        ("f = 3", {}, "should be a function"),
        ("def f(x:", {}, r"SyntaxError.*mine.py, line 1"),
        ("\nimport absent_package", {}, "mine.py, line 2: ModuleNotFoundError"),
        ("import sys; sys.exit(3)", {}, "line 1: SystemExit"),
        ("def f(x, target): ...", {}, "missing a required argument: 'target'"),
        ("def f(x, target=1): ...", {"options": {"targt": 1}}, "Did you mean 'target'"),
        ("def f(x): ...", {"files": ["../a.txt"]}, "should lie in the code's folder"),
        ("def f(x): ...", {"files": ["a.txt"]}, "a.txt: no such file"),
        ("def f(x): ...", {"pixel_nm": 5}, "two axes"),
        ("def f(x): return x", {}, r"one real number; got torch.float64 \(4,\)"),
        ("def f(x): return x.sum().item()", {}, "got float"),
        ("def f(x): return x.sum().detach()", {}, "has no gradient"),
        ("def f(x): return x.sum(), {'seed': 1}", {}, "'seed' is one of hsray's own"),
        ("def f(x): return x.sum(), {'a': x}", {}, "'a' should be a single number"),
        ("def f(x): return x.sum(), {'gain': 1}", {"rank_by": "gian"}, "Did you mean 'gain'"),
    ],
)
def test_a_mistake_in_the_code_is_named(write, code, settings, message):
    write("mine.py", code)
    with pytest.raises(hsray.InputError, match=message):
        hsray.optimize(hsray.make_problem("mine.py:f", shape=4, **settings), steps=0)


def test_an_error_in_a_call_gives_its_line(write):
    write("mine.py", "def f(x):\n    return x[9]")
    with pytest.raises(hsray.SolverError, match="mine.py, line 2: IndexError"):
        hsray.make_problem("mine.py:f", shape=4).evaluate(ONES)


def test_no_metric_can_take_the_place_of_a_stored_column():
    for column in {*TRIAL_COLUMNS.names, *STEP_COLUMNS.names} - ADDED_COLUMNS:
        problem = hsray.make_problem(lambda x, name=column: (x.sum(), {name: 1}), shape=4)
        with pytest.raises(hsray.InputError, match=f"'{column}' is one of hsray's own"):
            problem.evaluate(ONES)


@pytest.mark.parametrize("name", ["transmission_db", "port1_efficiency"])
def test_an_own_metric_is_shown_as_it_is(write, tmp_path, name):
    write("mine.py", f"def f(x): return x.mean(), {{'{name}': -0.5}}")
    job = {"problem": {"name": "mine.py:f", "shape": 4, "rank_by": name}, "steps": 1}
    view = SweepView(run_without_ray(job, tmp_path / "out"))
    assert view.quantity.text(view.best["after"]) == "−0.5000"


@pytest.mark.parametrize("options", [{"a.b": 1}, {"c": {"1.5": 2, " d\\.": {}}, "e": [{"f.g": 3}]}])
def test_options_reach_the_function_to_the_letter(write, options):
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
def test_an_edit_of_any_helper_makes_new_trials(write, tmp_path, helper, head):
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
