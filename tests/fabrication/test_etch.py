import numpy as np
import pytest
import torch
from scipy import ndimage

import hsray
from hsray.fabrication.etch import Etch
from hsray.fabrication.measure import assess, fabrication_metrics, feature_sizes_px


def straight_guide():
    problem = hsray.make_problem(
        "waveguide", grid_nm=40, ports=[{"side": "left"}, {"side": "right"}]
    )
    design = np.zeros(problem.shape)
    design[:, 15:25] = 1
    return problem, design


@pytest.mark.parametrize("etch_nm", [10, 40, 100])
def test_an_etch_moves_both_edges_of_a_guide(etch_nm):
    problem, design = straight_guide()
    etched = Etch(problem, etch_nm)(torch.from_numpy(design))
    assert 40 * float(etched["over_etch"][20].sum()) == pytest.approx(400 - 2 * etch_nm)
    assert 40 * float(etched["under_etch"][20].sum()) == pytest.approx(400 + 2 * etch_nm)


def test_an_etch_follows_the_euclidean_distance_across_the_period():
    problem = hsray.make_problem("doe", terms=97, pixels=50, rescore_terms=121)
    solid = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(50, 50)), 3) > 0
    distance_px = ndimage.distance_transform_edt(~np.tile(solid, (3, 3)))[50:100, 50:100]
    grown = Etch(problem, 1.5 * problem.pixel_nm)(problem.checked(solid))["under_etch"]
    np.testing.assert_allclose(grown, 1 - np.clip(distance_px - 1.5, 0, 1), atol=1e-12)


def test_metrics_of_a_straight_guide():
    problem, design = straight_guide()
    metrics = fabrication_metrics(problem, design, etch_nm=40)
    assert metrics["min_width_nm"] == 400
    assert 0.9 < metrics["over_etch_transmission"] < 0.999
    assert "min_width_nm" not in assess(hsray.make_problem("toy"), np.zeros(1024), 10)[0]


@pytest.mark.parametrize("size_px", [6, 10, 20])
def test_published_feature_sizes(reference_dir, size_px):
    (path,) = (reference_dir / "mode_converter").glob(f"converter_generator_circle_{size_px}_*")
    solid = np.loadtxt(path, delimiter=",") > 0.5
    assert min(feature_sizes_px(hsray.make_problem("mode_converter"), solid)) == size_px


def test_a_robust_run_has_the_better_worst_case():
    problem = hsray.make_problem("bend", grid_nm=40, wavelengths_nm=[1280])

    def worst_case(**settings):
        metrics = hsray.optimize(
            problem, etch_nm=20, min_feature_nm=120, beta=25, sigma=1.25, steps=60, **settings
        ).metrics
        return min(
            metrics[f"{name}_transmission"] for name in ("over_etch", "binary", "under_etch")
        )

    assert worst_case(robust=True) > worst_case() + 0.02
