import json
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import jsonschema
import pytest

from hsray.spec import load_job
from hsray.spec.document import read_document


def test_init_writes_a_valid_job_and_its_schema(cli):
    assert cli("init", "new folder").code == 0
    job_file = Path("new folder/job.yaml")
    schema_name = re.search(r"\$schema=(\S+)", job_file.read_text())[1]
    schema = json.loads(job_file.with_name(schema_name).read_text())
    jsonschema.validate(read_document(job_file), schema)
    assert load_job(job_file).trial_count == 4
    assert json.loads(cli("schema").out) == schema


def test_each_suggestion_in_the_starter_works_once_uncommented(cli):
    cli("init")
    Path("design.csv").write_text(("0," * 80 + "\n") * 80)
    text, count = re.subn(r"^# (\w+: )", r"\1", Path("job.yaml").read_text(), flags=re.MULTILINE)
    Path("job.yaml").write_text(text)
    assert (count, load_job("job.yaml").cells[0].run.min_feature_nm) == (3, 80)


def test_init_overwrites_only_when_told_to(cli):
    Path("job.yaml").write_text("mine")
    code, _, err = cli("init")
    assert (code, Path("job.yaml").read_text()) == (2, "mine")
    assert "--force" in err
    assert cli("init", "--force").code == 0
    assert load_job("job.yaml").name == "job"


def test_the_version_is_the_packages(cli):
    assert cli("--version") == (0, f"hsray {version('hsray')}\n", "")


def test_the_shell_completes_commands_and_options(cli, monkeypatch):
    monkeypatch.setenv("_HSRAY_COMPLETE", "complete_bash")
    for words, completion in [("hsray exp", "export"), ("hsray score --js", "--json")]:
        monkeypatch.setenv("COMP_WORDS", words)
        monkeypatch.setenv("COMP_CWORD", str(words.count(" ")))
        assert cli().out.split() == [completion]


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "hsray", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"ray", "mlflow", "torch", "numpy", "pandas", "pydantic"}
    assert "export" in done.stdout


@pytest.mark.parametrize("command", ["run", "plan"])
def test_a_bad_job_is_refused_before_anything_is_written(cli, command):
    Path("job.yaml").write_text("problem: toy\nbeta: -1")
    code, _, err = cli(command, "job.yaml")
    assert (code, err) == (2, "error: job.yaml: beta: should be greater than 0; got -1.\n")
    assert list(Path().iterdir()) == [Path("job.yaml")]
