"""The committed 3D devices are what docs/results.md says."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import skrf

from hsray.design_files import design_in_file
from hsray.fabrication.checks import check_polygons
from hsray.problems.metrics import decibels
from hsray.scoring import score_design
from hsray.spec.problem import load_problem

LIBRARY = Path(__file__).parents[2] / "docs/results/designs/soi"

TABLE = LIBRARY.parents[2] / "results.md"


def published(name):
    """From the manual's table: the worse figure for T, and for the crosstalk in dB if any."""
    (row,) = (line for line in TABLE.read_text().splitlines() if line.startswith(f"| [`{name}`]"))
    (figures,) = re.findall(r"\*\*(.*?)\*\*", row.replace("\u2212", "-"))
    transmission, _, crosstalk = figures.removesuffix(" dB").partition(", ")
    return float(transmission), float(crosstalk) if crosstalk else None


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("name", [path.stem for path in sorted(LIBRARY.glob("*.gds"))])
def test_a_device_passes_its_rule_and_has_its_published_figures(name):
    problem, rules = load_problem(str(LIBRARY / f"{name}.yaml"))
    design = design_in_file(problem, LIBRARY / f"{name}.gds")
    assert rules["core"].width_nm == rules["core"].spacing_nm == 100
    assert check_polygons(design, rules)[1] == []

    traces = score_design(problem, design, None).final.traces
    powers = np.array([trace.powers for trace in traces])
    is_lit = np.array([trace.lowest > 0 for trace in traces])
    transmission, crosstalk_db = published(name)
    assert powers[is_lit].min() == pytest.approx(transmission, abs=0.003)
    if crosstalk_db:
        assert decibels(powers[1:][~is_lit[1:]].max()) == pytest.approx(crosstalk_db, abs=1)

    by_meep = json.loads((LIBRARY / f"{name}.json").read_text())["meep"]
    np.testing.assert_allclose(powers, by_meep, atol=0.01)
    network = skrf.Network(str(LIBRARY / f"{name}.s{len(traces)}p"))
    places = [abs(299_792_458e9 / network.f - nm).argmin() for nm in traces[0].wavelengths_nm]
    np.testing.assert_allclose(abs(network.s[places, :, 0].T) ** 2, powers, atol=0.003)
