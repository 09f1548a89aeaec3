"""The committed 3D devices are what docs/results.md says."""

import json
from pathlib import Path

import numpy as np
import pytest
import skrf

from hsray.fabrication.drc import RuleCheck
from hsray.fabrication.reading import read_drawing
from hsray.spec.problem import load_problem

LIBRARY = Path(__file__).parents[2] / "docs/results/designs/soi"

LARGER = ("converter", "crossing", "demux")
DEVICES = [
    pytest.param(path.stem, marks=[pytest.mark.slow] * (path.stem in LARGER))
    for path in sorted(LIBRARY.glob("*.gds"))
]


@pytest.mark.parametrize("name", DEVICES)
def test_a_device_passes_its_rule_and_scores_as_meep_found(name):
    problem, rule = load_problem(str(LIBRARY / f"{name}.yaml"), ["rescore=false"])
    outline = read_drawing(problem, LIBRARY / f"{name}.gds")
    assert rule.width_nm == rule.spacing_nm == 100
    assert not any(RuleCheck(problem, outline).violations(rule).values())

    by_meep = json.loads((LIBRARY / f"{name}.json").read_text())["meep"]
    traces = problem.traces(problem.evaluate(outline.covered(problem)).metrics)
    np.testing.assert_allclose([trace.powers for trace in traces], by_meep, atol=0.03)

    network = skrf.Network(str(LIBRARY / f"{name}.s{len(traces)}p"))
    places = [abs(299_792_458e9 / network.f - nm).argmin() for nm in traces[0].wavelengths_nm]
    np.testing.assert_allclose(abs(network.s[places, :, 0].T) ** 2, by_meep, atol=0.03)
