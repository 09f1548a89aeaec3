"""The figures hold the sweep's own numbers."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import hsray
from hsray import analysis
from hsray.analysis.plots.spectra import spectra
from hsray.analysis.plots.stretch import crowds_near_100, stretch
from hsray.geometry.region import nearest_pixels
from hsray.problems.metrics import Trace
from hsray.problems.waveguide.flat_model import FlatModel
from hsray.scoring.assessment import Assessment
from hsray.scoring.verdict import Verdict
from tests.analysis.sweeps import Infeasible


def marks(axes, marker):
    lines = [line for line in axes.lines if line.get_marker() == marker]
    return sorted(map(tuple, np.concatenate([line.get_xydata() for line in lines])))


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(matplotlib.text.Text))


def test_before_against_after_per_wavelength_in_percent(bend):
    axes = analysis.figures(bend)["before_after"].axes[0]
    cell = bend.trials.query("beta == 10")
    for marker, nm in (("o", 1270), ("s", 1290)):
        pairs = 100 * cell[[f"transmission_{nm}", f"binary_transmission_{nm}"]].to_numpy()
        np.testing.assert_allclose(marks(axes, marker), sorted(map(tuple, pairs)))


def test_design_and_field_are_the_trials_own_with_y_upwards(bend):
    trial_id = bend.trials["trial_id"].iloc[-1]
    figure = analysis.trial_figure(bend, trial_id)
    gray, _, binary, field = (axes.images[0] for axes in figure.axes if axes.images)
    design = bend.design(trial_id)
    np.testing.assert_array_equal(gray.get_array(), design.T)
    np.testing.assert_array_equal(binary.get_array(), design.T > 0.5)
    assert (binary.origin, list(binary.get_extent())) == ("lower", [-0.8, 0.8, -0.8, 0.8])

    problem = hsray.make_problem("bend", grid_nm=40)
    inside = problem.field((design > 0.5) * 1.0, 1270).real[
        FlatModel(problem.settings).domain.design_slices
    ]
    margin_px = (field.get_array().shape[0] - 40) // 2
    shown = field.get_array().T[margin_px:-margin_px, margin_px:-margin_px]
    np.testing.assert_allclose(shown / abs(shown).max(), inside / abs(inside).max(), atol=1e-9)


def test_far_field_puts_each_order_in_its_place(with_runs):
    problem = {"name": "doe", "period_nm": 2000, "pixels": 24, "terms": 45, "rescore_terms": 61}
    results = with_runs({"problem": problem, "sigma": 1, "steps": 2, "seeds": 4})
    figure = analysis.figures(results)["extremes"]
    assert all(place in words(figure) for place in ("Best", "Second worst", "Worst", "Indices"))
    image = [axes.images[0] for axes in figure.axes if axes.images][1]
    left, _, bottom, _ = image.get_extent()
    grating = hsray.make_problem(problem.pop("name"), **problem)
    finer = nearest_pixels(results.design(results.best()), grating.fine.shape)
    for order in grating.fine.details(finer)["orders"]:
        shown = image.get_array()[int(order["n"] - bottom), int(order["m"] - left)]
        assert shown == pytest.approx(100 * order["efficiency"])


def test_a_design_that_ended_binary_is_drawn_once(with_losses):
    results = with_losses({10: [0.1, 0.2]}, designs=[np.arange(16) % 2.0, np.full(16, 0.4)])
    figures = (analysis.trial_figure(results, trial_id) for trial_id in results.trials["trial_id"])
    assert [sum(len(axes.images) for axes in figure.axes) for figure in figures] == [1, 2]


def test_a_log_axis_that_reaches_zero_stops_there(with_losses):
    results = with_losses({10: [0.0, 0.001], 20: [0.001, 0.2]})
    axes = analysis.figures(results)["scores"].axes[0]
    assert axes.get_xscale() == "symlog"
    assert -0.0005 < axes.get_xlim()[0] < 0


def test_an_outlier_leaves_room_for_the_scores_near_100():
    percents = [60, 99.0, 99.5, 99.9, 100.01]
    assert crowds_near_100(percents)
    assert not crowds_near_100([60, 70, 80])
    axes = Figure().subplots()
    axes.plot(percents, percents)
    stretch(axes.xaxis)
    x_px = axes.transData.transform(np.column_stack([percents, percents]))[:, 0]
    assert np.diff(x_px).min() > 0.05 * axes.bbox.width
    assert {90, 99, 99.9} <= set(axes.get_xticks())


def test_changes_mark_the_pixels_that_flipped(bend):
    tiles = analysis.figures(bend)["changes"].axes[0].images
    flips = bend.steps[bend.steps["trial_id"] == bend.best()].sort_values("step")["flipped_pixels"]
    assert [np.isin(tile.get_array(), (1, 2)).sum() for tile in tiles] == list(flips[flips > 0])


def test_feature_size_front_passes_over_an_infeasible_design(with_losses):
    results = with_losses({10: [0.3, 0.2, 0.4, Infeasible(0.01)]}, sizes_nm=[40, 80, 120, 70])
    axes = analysis.figures(results)["feature_size"].axes[0]
    levels, edges_nm, _ = axes.patches[0].get_data()
    assert list(levels[np.searchsorted(edges_nm, [40, 70, 80, 120]) - 1]) == [0.2, 0.2, 0.2, 0.4]
    assert marks(axes, "x") == [(70, 0.01)]


def test_an_infeasible_design_is_shown_only_with_its_flaw(with_losses):
    results = with_losses({10: [Infeasible(0.01)] * 2})
    figures = analysis.figures(results)
    assert "breaks the feature rule" in words(figures["designs"])
    assert not {"distinct_designs", "best_of_k", "changes"} & set(figures)
    with pytest.raises(hsray.InputError, match="no finished, feasible trial"):
        analysis.trial_figure(results)


@pytest.mark.parametrize(("seed", "status"), [(1, "failed"), (2, "pruned")])
def test_a_trial_that_did_not_finish_says_so(with_losses, seed, status):
    results = with_losses({10: [0.1, "failed", "pruned"]})
    trial_id = results.trials.set_index("seed")["trial_id"][seed]
    assert f"({status})" in words(analysis.trial_figure(results, trial_id))


def test_saving_keeps_text_and_leaves_matplotlibs_settings_alone(with_losses):
    svg = io.StringIO()
    analysis.figures(with_losses({10: [0.1, 0.2]}))["scores"].savefig(svg, format="svg")
    assert "lower is better</text>" in svg.getvalue()
    assert matplotlib.rcParams["svg.fonttype"] == "path"


def test_an_unknown_figure_is_explained(bend):
    with pytest.raises(KeyError, match="Did you mean 'curves'"):
        analysis.figures(bend)["curve"]


def test_a_spectrum_draws_no_line_from_one_channel_to_the_next():
    wavelengths_nm = np.r_[1300:1320:10j, 1540:1560:10j]
    is_lit = wavelengths_nm < 1400
    windows = np.where(is_lit, 0.8, 0), np.where(is_lit, 1, 0.01)
    trace = Trace("port 1 to 2", wavelengths_nm, np.where(is_lit, 0.9, 0.001), *windows)
    along_nm, _ = spectra(Assessment(Verdict([]), {}, [], [trace])).axes[0].lines[0].get_data()
    assert np.nanmax(np.diff(along_nm)) < 3 and np.isfinite(along_nm).sum() == 20
