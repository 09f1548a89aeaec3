import itertools

import pytest
import torch

import hsray
from hsray.problems.registry import BUILT_IN_NAMES

COARSE_GUIDE = {"grid_nm": 40, "wavelengths_nm": [1270, 1290]}
COARSE = {
    "metagrating": {"terms": 30},
    "grating": {"pixels": [30, 1], "period_nm": 1500, "polar_deg": [0, 10], "k_material": 0.1},
    "toy": {},
    "wdm": {
        **COARSE_GUIDE,
        "size_nm": [1600, 1600],
        "ports": [{"side": "left"}, *({"side": "right", "offset_nm": y} for y in (-480, 480))],
    },
    "waveguide": {**COARSE_GUIDE, "ports": [{"side": "top"}, {"side": "right", "offset_nm": 80}]},
    "doe": {"terms": 97, "pixels": 32, "rescore_terms": 121},
    "splitter_7x7": {"terms": 61, "pixels": 36, "rescore_terms": 81},
}


LARGE = ("beam_splitter", "crossing", "power_splitter")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in LARGE)) for n in BUILT_IN_NAMES]
)
def test_every_built_in_problem_conforms(name):
    hsray.check_problem(hsray.make_problem(name, **COARSE.get(name, COARSE_GUIDE)))


@pytest.mark.parametrize(
    "function", [lambda x: x.float().sin().square().mean(), lambda x: x.mul_(2).abs().max()]
)
def test_single_precision_kinks_and_writing_to_x_pass(function):
    hsray.check_problem(hsray.make_problem(function, shape=(8, 8)))


CALLS = itertools.count()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: (x * x.detach()).sum(), "where finite differences give"),
        (lambda x: x[0].sum() + x[1, 0].item(), "where finite differences give"),
        (lambda x: x.round().sum(), "zero everywhere"),
        (lambda x: x.sqrt().sum(), "'loss' is nan for a design that passes 0 and 1"),
        (lambda x: x.abs().sqrt().sum(), "gradient has NaN or infinity for a binary design"),
        (lambda x: (x * torch.rand(8, 8)).sum(), "two answers"),
        (lambda x: x.sum() + next(CALLS), "two answers"),
        (lambda x: (x.sum(), {"low": 1} if x.min() < 0 else {}), "metrics changed"),
    ],
)
def test_a_faulty_problem_is_caught(function, message):
    with pytest.raises(hsray.InputError, match=message):
        hsray.check_problem(hsray.make_problem(function, shape=(8, 8)))
