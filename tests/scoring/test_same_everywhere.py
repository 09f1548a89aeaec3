"""Whatever the design and its terms, every view gives the one stored verdict and its figures."""

import html
import json
import re
import tempfile
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from pypdf import PdfReader

from tests.bends import scored, write_bend, write_job
from tests.sweep.helpers import mlflow_runs, run_without_ray

pytestmark = pytest.mark.lengthy

SPREADS = st.sampled_from([None, {"width_nm": 8}, {"width_nm": 16, "thickness_nm": 6}])
FIGURES = ["insertion_loss_db", "return_loss_db", "yield", "yield_low", "yield_high"]


def plain(text):
    """Without what a page's typesetting and its line breaks change."""
    return re.sub(r"\s+", "", text.replace("−", "-"))


@settings(max_examples=4, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    bulge_nm=st.integers(-60, 120),
    rule_nm=st.sampled_from([100, 200, 600]),
    corners=SPREADS,
    variation=SPREADS,
    loss_db=st.floats(0.5, 2.5).map(lambda db: round(db, 2)),
    return_loss_db=st.integers(10, 30),
)
@example(0, 100, {"width_nm": 8}, {"width_nm": 8}, 3.0, 8).via("a design that is met")
def test_every_view_agrees(cli, bulge_nm, rule_nm, corners, variation, loss_db, return_loss_db):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_bend(bulge_nm=bulge_nm)
        targets = [{"to": 2, "insertion_loss_db": loss_db, "return_loss_db": return_loss_db}]
        process = {"preset": "soi220", "corners": corners, "variation": variation}
        job = write_job(problem={"process": process, "targets": targets}, min_feature_nm=rule_nm)
        results = run_without_ray(job, "out")
        (row,) = pd.read_parquet("out/trials").to_dict("records")
        figures = {name: row[name] for name in FIGURES if name in row}

        holds = row["insertion_loss_db"] <= loss_db and row["return_loss_db"] >= return_loss_db
        holds = holds and row["feasible"] == 1
        if holds and row.get("yield_low", 1) >= 0.99:
            assert row["verdict"] == "met"
        elif holds and row["yield_high"] >= 0.99:
            assert row["verdict"] == "undecided"
        else:
            assert row["verdict"] == "missed"

        terminal = cli("run", job, "--out", "out", "--no-mlflow", "--check")
        assert terminal.code == (0 if row["verdict"] == "met" else 3)
        assert cli("report", "out").code == 0
        assert cli("handover", "out", "--out", "kit", "--allow-violations").code == 0
        page = Path("out/report.html").read_text().partition('id="verdict"')[2]
        report = html.unescape(page.partition("</section>")[0])
        datasheet = PdfReader("kit/job.pdf").pages[0].extract_text()
        for text in map(plain, (terminal.out, report, datasheet)):
            assert plain(row["verdict_reason"]) in text
            for name in ("insertion_loss_db", "return_loss_db"):
                assert f"{row[name]:.2f}dB" in text
            if variation:
                assert f"{int(1000 * row['yield_low']) / 10:.1f}to" in text

        assert cli("sync", "out").code == 0
        (run,) = mlflow_runs(results)[1]
        assert (
            run.data.metrics["verdict"] == {"met": 1, "undecided": 0, "missed": -1}[row["verdict"]]
        )
        assert cli("export", "out", "--out", "best.gds", "--allow-violations").code == 0
        solved_again = scored(cli, design="best.gds")
        record = json.loads(Path("kit/job.json").read_text())
        for values in (run.data.metrics | run.data.tags, record, solved_again):
            assert values["verdict"] == row["verdict"]
            assert values["verdict_reason"] == row["verdict_reason"]
            assert {name: values[name] for name in figures} == pytest.approx(figures, rel=1e-6)
