import numpy as np
import pytest

import hsray
from hsray import analysis
from hsray.analysis.sphere import angles_deg
from tests.analysis.sweeps import PIXELS, Infeasible


def solid(count):
    return (np.arange(PIXELS) < count) * 0.8 + 0.1


def test_distance_is_the_arc_between_two_corners(with_losses):
    designs = np.random.default_rng(0).random((3, PIXELS))
    table = analysis.distances(with_losses({10: [0.1, 0.2, 0.3]}, designs=designs))
    corners = np.where(designs > 0.5, 1.0, -1.0)
    chords = np.linalg.norm(corners[:, None] - corners, axis=-1)
    radius = np.sqrt(PIXELS)
    np.testing.assert_allclose(table, 2 * radius * np.arcsin(chords / (2 * radius)))


def test_designs_of_different_shapes_have_no_angle():
    angles = angles_deg([np.ones(4, bool), np.ones((2, 2), bool), np.zeros(4, bool)])
    np.testing.assert_array_equal(angles[0], [0, np.nan, 180])


def test_families_form_round_the_best_usable_designs(with_losses):
    # Of 16 pixels, 4 differ at 60 degrees.
    losses = [0.2, 0.1, 0.3, 0.4, 0.5, Infeasible(0.01)]
    results = with_losses({10: losses}, designs=[solid(count) for count in (1, 0, 4, 3, 12, 16)])
    table = analysis.families(results)
    assert table.set_index("seed")["family"].to_dict() == {1: 1, 0: 1, 2: 2, 3: 2, 4: 3}
    assert table["angle_deg"].iloc[1] == pytest.approx(np.degrees(np.arccos(1 - 2 / 16)))
    best = analysis.distinct_best(results, k=2)
    assert best[["seed", "members"]].to_numpy().tolist() == [[1, 2], [2, 2]]
    assert list(analysis.distinct_best(results, angle_deg=100)["seed"]) == [1, 4]


def test_path_length_sums_the_arcs_of_a_run(with_runs):
    results = with_runs({"problem": "toy", "steps": 4})
    problem = hsray.make_problem("toy")
    points = [2 * hsray.optimize(problem, steps=steps).design - 1 for steps in range(5)]
    pairs = list(zip(points, points[1:], strict=False))
    row = analysis.path_lengths(results).iloc[0]
    assert row["path_length"] == pytest.approx(sum(32 * np.arccos(a @ b / 1024) for a, b in pairs))
    assert row["flipped_pixels"] == sum(np.sum((a > 0) != (b > 0)) for a, b in pairs) > 0
    assert row["steps"] == 4
