"""Warm workers and idle cores, on a real Ray."""

import ast
import sys
from pathlib import Path

import pytest

import hsray
from hsray.job import load_job
from hsray.support.cores import local_cores
from hsray.sweep import nodes
from hsray.sweep.planning.estimate import needs_of
from tests.sweep.helpers import TOY, fill_job


@pytest.mark.slow
def test_workers_live_across_stages_and_the_last_trial_borrows_the_idle_cores(tmp_path):
    if (cores := local_cores()) < 2:
        pytest.skip("needs two cores")
    diary = tmp_path / "diary"
    stages = [{}, {"keep": 1}, {"keep": 1, "problem.options.lent": True}]
    job = fill_job(seeds=2 * cores, steps=4, pause=0.2, diary=str(diary))
    search = {"points": 3, "parallel": 1, "space": {"beta": {"min": 1, "max": 9}}}
    job |= {"stages": stages, "search": search}
    trials = hsray.run(job, tmp_path / "out", mlflow=False).trials
    assert len(trials) == 6 * cores + 2 and len({*diary.read_text().split()}) <= cores
    assert trials.query("stage == 2")["lent"].tolist() == [cores - 1]


def test_a_cluster_with_no_worker_is_asked_for_the_memory(monkeypatch):
    head = {"Alive": True, "Resources": {"memory": 8e9}}
    monkeypatch.setattr(nodes.ray, "nodes", lambda: [head])
    needs = needs_of(load_job(TOY))
    assert nodes.trial_request(needs) == {"CPU": 1, "memory": needs.memory_bytes}


def test_the_check_of_a_node_covers_every_package_that_a_trial_imports():
    root = Path(hsray.__file__).parent
    folders = ["problems", "solvers", "optimization", "fabrication", "geometry", "process"]
    imported = set()
    for path in (path for folder in folders for path in (root / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if hasattr(node, "module") else [a.name for a in node.names]
                imported |= {name.partition(".")[0] for name in names}
    # The check itself needs NumPy, and only a driver reads a LayerStack.
    assert imported - {*sys.stdlib_module_names, "hsray", "numpy", "gdsfactory"} <= {
        *nodes.PACKAGES
    }
