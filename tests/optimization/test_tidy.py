"""Crude starts, the cost of edges, and designs in one piece."""

import numpy as np
import pytest
import torch
from scipy import ndimage

import hsray
from hsray.geometry.design import Design
from hsray.geometry.region import Region
from hsray.optimization.edges.topology import edge_length_um, in_one_piece, with_gray_holes_filled
from hsray.process.drc import DesignRule
from hsray.process.rule_checks import check_polygons

FROM_GRAY = {"beta": 3, "sigma": 2, "grow": True, "ramp": True, "optimizer": {"lr": 0.3}}


def bend(**more):
    return hsray.make_problem("bend", grid_nm=20, size_nm=[1200, 1200], rescore=False, **more)


def pieces_and_holes(problem, design):
    solid = problem.region.with_surroundings(design > 0.5, 2)
    outside = np.pad(~solid, 1, constant_values=True)
    return ndimage.label(solid)[1], ndimage.label(outside)[1] - 1


@pytest.mark.parametrize("shape", ["guide", "multimode", "taper"])
@pytest.mark.parametrize("name", ["bend", "power_splitter", "crossing", "mode_converter"])
def test_a_crude_shape_joins_the_guides_and_differs_by_seed(name, shape):
    problem = hsray.make_problem(name, grid_nm=20)
    first, second = (problem.crude_design(shape, seed).pixels() for seed in (0, 1))
    assert pieces_and_holes(problem, first)[0] == 1
    assert not np.array_equal(first, second)


def test_the_edge_of_a_disc_has_its_circumference():
    x, y = np.indices((80, 80)) - 39.5
    disc = torch.from_numpy(0.5 + (30 - np.hypot(x, y)) / 4).clip(0, 1)
    length_um = edge_length_um(Region((80, 80), 10, guides=()), disc)
    assert float(length_um) == pytest.approx(2 * np.pi * 0.3, rel=0.05)


def test_an_island_is_as_dense_as_its_bridge_and_pulls_on_it():
    problem = hsray.make_problem("mode_converter", grid_nm=40)
    x = torch.zeros(problem.shape, dtype=torch.float64)
    x[:, 15:25], x[5:9, 32:36], x[6, 25:32], x[20, 20] = 1, 0.9, 0.5, 0
    x[6, 28] = 0.2
    joined = in_one_piece(problem.region, x.requires_grad_())
    assert joined[7, 34] == 0.2 and torch.equal(joined[:, 15:25], x[:, 15:25])
    assert torch.autograd.grad(joined[7, 34], x)[0].nonzero().tolist() == [[6, 28]]
    assert with_gray_holes_filled(problem.region, x)[20, 20] == 1


def test_a_cost_on_edges_leaves_fewer_of_them():
    problem, lengths_um = bend(), []
    for tidy in (False, True):
        result = hsray.optimize(problem, steps=60, tidy=tidy, **FROM_GRAY)
        assert result.metrics["binary_transmission"] > 0.85
        lengths_um.append(edge_length_um(problem.region, torch.from_numpy(result.binary_design)))
    assert lengths_um[1] < 0.85 * lengths_um[0]


def test_an_outline_from_noise_ends_in_one_piece_with_no_hole():
    problem, tidy = bend(), {"one_piece": True, "no_holes": True, "edge_cost": 0}
    noise = np.random.default_rng(1).normal(size=problem.shape)
    start = (ndimage.gaussian_filter(noise, 3) > 0.02).astype(float)
    assert min(pieces_and_holes(problem, start)) > 0
    rule = DesignRule(80, 80, one_piece=True, no_holes=True)
    assert check_polygons(Design.of_pixels(problem.region, start), {"core": rule})[0][
        "one_piece_violations"
    ]
    result = hsray.optimize(
        problem, steps=20, tidy=tidy, min_feature_nm=80, outline=True, **FROM_GRAY
    )
    assert pieces_and_holes(problem, result.design) == (1, 0)
    assert result.metrics["feasible"] == 1
