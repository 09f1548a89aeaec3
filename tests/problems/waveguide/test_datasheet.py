"""Targets in a datasheet's terms, judged on an S that is written by hand."""

import numpy as np
import pytest
import torch

import hsray
from hsray.errors import InputError
from hsray.problems.scores import Spectrum
from hsray.problems.waveguide.target_scores import worst_standings
from hsray.problems.waveguide.windows import ideal_amplitudes

FAN = [{"side": "left"}, *({"side": "right", "offset_nm": nm} for nm in (-600, 600))]


def device(*targets, **more):
    keys = {"size_nm": [2000, 2000], "grid_nm": 40, "ports": FAN, "wavelengths_nm": [1300]} | more
    keys = {key: value for key, value in keys.items() if value is not None}
    return hsray.make_problem("waveguide", targets=list(targets), **keys)


def judged(problem, powers):
    scattering = torch.tensor(powers, dtype=torch.complex128).sqrt().view(1, -1, 1)
    loss, metrics = problem.score_response(None, scattering)
    return float(loss), metrics["margin"], problem.outcomes(metrics)


def test_losses_become_the_windows_that_one_would_write():
    given = device({"to": 2, "insertion_loss_db": 0.5, "return_loss_db": 20, "crosstalk_db": -25})
    bounds = [(w.port, w.min, w.max) for w in given.settings.windows]
    expected = [(2, 10**-0.05, 1), (1, 0, 0.01), (3, 0, 10**-2.5)]
    assert bounds == [pytest.approx(each) for each in expected]


@pytest.mark.parametrize("figure", [20, -20, "20 dB", "\u221220dB"])
def test_a_figure_may_have_either_sign_and_its_unit(figure):
    (window,) = device({"return_loss_db": figure}).settings.windows
    assert window.max == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("powers", "verdicts"),
    [
        ([0, 0.87, 0.10], [True, True, True]),
        ([0, 0.72, 0.08], [False, True, True]),
        ([0, 0.85, 0.14], [True, False, False]),
    ],
)
def test_a_split_and_an_excess_loss_are_judged_apart(powers, verdicts):
    tap = device({"to": [2, 3], "split": "90:10", "excess_loss_db": 0.3})
    _, margin, outcomes = judged(tap, powers)
    assert [each.is_met for each in outcomes] == verdicts
    assert margin == pytest.approx(min(each.margin for each in outcomes))
    chips = Spectrum(np.array([1300.0]), np.sqrt(powers).reshape(1, 1, 3, 1))
    assert worst_standings(tap.settings, chips)[1][0] == pytest.approx([o.margin for o in outcomes])


def test_the_verdict_speaks_in_the_datasheets_terms():
    target = {"to": [2, 3], "excess_loss_db": 0.3, "imbalance_db": 0.2, "return_loss_db": 20}
    assert [each.sentence for each in judged(device(target), [0.1, 0.3, 0.6])[2]] == [
        "excess loss, port 1 to 2 + 3: 0.46 dB at 1300 nm (at most 0.30 dB asked)",
        "imbalance of ports 2 and 3, from 1: 3.01 dB at 1300 nm (at most 0.20 dB asked)",
        "return loss in port 1: 10.00 dB at 1300 nm (at least 20.00 dB asked)",
    ]


def test_the_loss_is_least_at_the_split_that_was_asked_for():
    ports = [*FAN, {"side": "top"}]
    tree = device({"to": [2, 3, 4], "split": [5, 3, 2], "excess_loss_db": 0.3}, ports=ports)
    ideal = ideal_amplitudes(tree.settings)[0][0, :, 0] ** 2
    assert ideal == pytest.approx([0, 0.5, 0.3, 0.2], abs=1e-4)
    others = [0, 0.48, 0.32, 0.2], [0, 0.5, 0.32, 0.18], ideal * 0.97
    assert all(judged(tree, ideal)[0] + 0.1 < judged(tree, each)[0] for each in others)


def test_channels_give_the_wavelengths_and_hold_at_their_ends():
    channels = [
        {"to": port, "channel": {"centre_nm": nm, "width_nm": 20}, "insertion_loss_db": 1}
        for port, nm in ((2, 1310), (3, 1550))
    ]
    settings = device(*channels, {"return_loss_db": 15}, wavelengths_nm=None).settings
    assert settings.wavelengths_nm == (1300, 1320, 1540, 1560)
    assert settings.whole_band and not list(settings.warnings())
    asked = {nm: {w.port for w in settings.windows if w.holds_at(nm)} for nm in (1320, 1400, 1540)}
    assert asked == {1320: {1, 2}, 1400: set(), 1540: {1, 3}}


def test_a_band_with_no_count_gets_more_points_in_a_longer_device():
    target, band = {"to": 2, "insertion_loss_db": 1}, {"from": 1500, "to": 1600}
    short, long = (
        device(target, wavelengths_nm=band, size_nm=[nm, 2000]).settings for nm in (2000, 8000)
    )
    assert 2 < len(short.wavelengths_nm) < len(long.wavelengths_nm)
    assert (long.wavelengths_nm[0], long.wavelengths_nm[-1]) == (1500, 1600) and long.refine_band
    assert not device(target, wavelengths_nm=band | {"count": 3}).settings.refine_band


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"to": 2}, "targets.0: asks for nothing"),
        ({"insertion_loss_db": 1}, "needs `to`"),
        ({"to": 7, "insertion_loss_db": 1}, "targets.0.to: there is no port 7"),
        ({"to": [2, 3], "split": [9, 1]}, "needs excess_loss_db too"),
        ({"to": [2, 3], "split": [9], "excess_loss_db": 1}, "a part for each"),
        ({"to": [2, 3], "insertion_loss_db": 0.5}, "energy is conserved"),
        ({"to": 2, "insertion_loss": 1}, "Did you mean 'insertion_loss_db'"),
        (
            {"to": 2, "insertion_loss_db": 1, "channel": {"centre_nm": 1550, "width_nm": 9}},
            "holds at none of wavelengths_nm",
        ),
    ],
)
def test_a_target_that_cannot_be_meant_is_refused(target, message):
    with pytest.raises(InputError, match=message):
        device(target)
