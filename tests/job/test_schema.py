from pathlib import Path

import jsonschema
import pytest

from hsray.formats.document import parse, read_document
from hsray.job import load_job
from hsray.job.schema import job_schema
from tools.reference import generated_files

CHECKOUT = Path(__file__).parents[2]
SHIPPED_JOBS = sorted([*CHECKOUT.glob("jobs/**/*.yaml"), *CHECKOUT.glob("examples/*.yaml")])


@pytest.fixture(scope="module")
def validator():
    jsonschema.Draft202012Validator.check_schema(job_schema())
    return jsonschema.Draft202012Validator(job_schema())


@pytest.mark.parametrize("path", SHIPPED_JOBS, ids=lambda path: path.name)
def test_the_schema_accepts_every_shipped_job(validator, path):
    validator.validate(read_document(path))


@pytest.mark.parametrize(
    "text",
    [
        "{problem: toy, optimizer: sgd, ramp: true, early_stopping: true, seeds: [1, 5]}",
        "{problem: {name: bend, grid_nm: 40, wavelengths_nm: 1300}, optimizer.lr: 0.1}",
        "{problem: {name: bend, grid_nm: 40, ports.1.side: top}}",
        "{grid: {problem: [toy], optimizer.lr: [1, 2]}}",
    ],
)
def test_the_schema_accepts_the_shorthands_that_hsray_does(validator, text):
    load_job(parse(text))
    validator.validate(parse(text))


@pytest.mark.parametrize(
    "text",
    [
        "{beta: 1}",
        "{problem: bnd}",
        "{problem: toy, beta: 0}",
        "{problem: toy, bta: 1}",
        "{problem: {name: toy, grid_nm: 20}}",
        "{problem: {name: bend, ports: [{side: up}]}}",
        "{problem: {name: 'mine.py:f'}}",
        "{problem: toy, grid: [{bta: 1}]}",
    ],
)
def test_the_schema_marks_mistakes(validator, text):
    assert not validator.is_valid(parse(text))


def test_the_reference_page_and_the_schema_are_current():
    for name, content in generated_files().items():
        stored = (CHECKOUT / "docs" / name).read_text(encoding="utf-8")
        assert stored == content, "run: python -m tools.reference docs"
