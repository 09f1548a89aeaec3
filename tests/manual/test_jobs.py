"""Every job that the project ships can be planned, and the index names where it lies."""

from pathlib import Path

import pytest

from hsray.job import load_job
from tests.sweep.helpers import describe_plan

JOBS = Path(__file__).parents[2] / "jobs"
# This one goes on from the results of another.
NEEDS_A_SWEEP = "doe_binary_finish"


def case(path):
    """A specification's budget takes seconds to plan, and other tests plan some of them."""
    return pytest.param(path, marks=[pytest.mark.slow] * (path.parent.name == "specifications"))


@pytest.mark.parametrize("path", [*map(case, sorted(JOBS.rglob("*.yaml")))], ids=lambda p: p.stem)
def test_a_job_is_planned(path):
    job = load_job(path, ["start=null"] if path.stem == NEEDS_A_SWEEP else [])
    plan = describe_plan(job)
    assert f"{job.trial_count:,} trial" in plan and "on one core" in plan
    assert "does nothing here" not in plan
    entry = path.name if path.parent == JOBS else f"{path.parent.name}/"
    assert f"`{entry}`" in (JOBS / "README.md").read_text()
