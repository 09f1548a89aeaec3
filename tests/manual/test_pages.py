"""The examples on the reference pages."""

import hsray
from hsray.formats.document import parse
from hsray.job import load_job


def test_the_python_examples_run(open_page):
    page = open_page("python.md")
    names = page.run_python(page.blocks("python"))
    assert names["z"].grad.norm() > 0
    assert names["run"].metrics["transmission"] > names["run"].history[0]["transmission"]


def test_the_example_job_has_the_trials_that_its_page_says(open_page):
    page = open_page("jobs.md")
    job = load_job(parse(page.blocks("yaml")[0]))
    assert f"{job.trial_count} trials" in page.text


def test_the_example_grating_runs(open_page):
    job = parse(open_page("gratings.md").blocks("yaml")[0])
    problem = hsray.make_problem(job["problem"].pop("name"), **job.pop("problem"))
    run = hsray.optimize(problem, **job | {"steps": 12})
    assert run.metrics["binary_rescored_efficiency"] > 2 * run.history[0]["efficiency"]
