"""Explore sweeps: `hsray dashboard`, or `marimo edit dashboards/explore.py` to tinker."""

import marimo

__generated_with = "0.26.1"
app = marimo.App(width="medium", app_title="hsray sweeps")

with app.setup:
    import os

    import marimo as mo

    from hsray.analysis import score_charts, trial_widgets, widgets
    from hsray.analysis.dashboard import RUNS_VARIABLE
    from hsray.analysis.labels import cell_name
    from hsray.analysis.report.answer import answer, duel_in_words, sweep_warnings
    from hsray.analysis.report.best_design import best_design
    from hsray.analysis.report.listings import cell_listing, messages, unfinished_trials
    from hsray.analysis.tables import compare
    from hsray.analysis.view import SweepView
    from hsray.errors import InputError
    from hsray.results import load


@app.function
def view_or_explain(location: str) -> SweepView:
    """Load a sweep, or stop the calling cell with a notice of what is wrong."""
    try:
        return SweepView(load(location))
    except InputError as error:
        raise mo.MarimoStopError(widgets.notice(error, "danger")) from None


@app.function
def cell_options(view: SweepView) -> dict[str, str]:
    """Return the labels of a sweep's cells, best first, by the names that a control shows."""
    return {cell_name(label): label for label in view.summary.index}


@app.function
def overview(view: SweepView) -> mo.Html:
    """Show a sweep's state, its answer, its warnings and errors, and its unfinished trials."""
    parts = [widgets.text(view.results.name, "h1"), widgets.text(view.state, "small")]
    card = best_design(view)
    if card is not None:
        parts.append(widgets.text(card.headline, "h2"))

    summary = answer(view)
    parts.append(widgets.text(summary.headline, "h2"))
    parts.append(widgets.text(" ".join(summary.sentences)))

    for warning in sweep_warnings(view):
        parts.append(widgets.notice(warning, "warn"))
    for message in messages(view):
        if message.kind == "Error":
            parts.append(widgets.notice(f"{message.count} failed with: {message.text}", "danger"))

    unfinished = unfinished_trials(view)
    if unfinished.rows:
        parts.append(widgets.text(unfinished.title, "h2"))
    parts.append(widgets.table(unfinished))
    return mo.vstack(parts)


@app.cell
def _():
    # `marimo edit` asks for a token, as `hsray dashboard` does. `marimo run` is open to anyone.
    _is_unguarded = mo.app_meta().mode == "run" and RUNS_VARIABLE not in os.environ
    mo.stop(
        _is_unguarded,
        widgets.notice("Start this page with `hsray dashboard`, which keeps other users out."),
    )
    _runs = os.environ.get(RUNS_VARIABLE) or mo.cli_args().get("runs", "runs")
    # A refresh makes the controls anew, so what was chosen is kept apart from them.
    chosen = {}
    # The pictures last drawn, and what they are of.
    drawn = {}
    picked_trial, pick_trial = mo.state(None)
    location = mo.ui.text(str(_runs), label="Folder")
    refresh = mo.ui.refresh(["10s", "1m", "5m"], label="Refresh")
    return chosen, drawn, location, pick_trial, picked_trial, refresh


@app.cell
def _(chosen):
    def choice(label, options, default, within=None):
        """Make a dropdown that remembers its choice when it is made anew.

        Args:
            label: The text beside it.
            options: The values to choose from, by the names to show.
            default: The value to start with, or to go back to if the chosen one is gone.
            within: The other choices that this one depends on, such as the sweep. A choice is
                remembered for each of them.
        """
        last = chosen.get((label, within), default)
        names = {value: name for name, value in options.items()}
        return mo.ui.dropdown(
            options,
            value=names.get(last, names.get(default)),
            label=label,
            allow_select_none=not options,
            on_change=lambda value: chosen.update({(label, within): value}),
        )

    return (choice,)


@app.cell
def _(choice, location, refresh):
    refresh.value  # noqa: B018 (reading it runs this cell, and all below, at each refresh)
    sweeps = widgets.find_sweeps(location.value.strip())
    _first_sweep = next(iter(sweeps.values()), None)
    sweep = choice("Sweep", sweeps, _first_sweep)
    return sweep, sweeps


@app.cell
def _(location, refresh, sweep):
    mo.hstack([location, sweep, refresh], justify="start", gap=2, wrap=True)
    return


@app.cell
def _(location, sweep):
    _hint = f"No sweep found in '{location.value}'. Give a folder that hsray run wrote to."
    mo.stop(sweep.value is None, widgets.notice(_hint))
    view = view_or_explain(sweep.value)
    results = view.results
    overview(view)
    return results, view


@app.cell
def _(chosen, sweep, view):
    mo.stop(view.finished.empty)
    # The hidden cells are remembered, so that a cell that is new after a refresh is shown.
    _key = ("hidden cells", sweep.value)
    _hidden = chosen.get(_key, ())
    _labels = list(view.summary.index)
    cells = mo.ui.multiselect(
        cell_options(view),
        value=[cell_name(_label) for _label in _labels if _label not in _hidden],
        label="Cells",
        on_change=lambda value: chosen.update({_key: set(_labels) - set(value)}),
    )
    return (cells,)


@app.cell
def _(cells, view):
    mo.vstack([cells, widgets.table(cell_listing(view, cells.value))])
    return


@app.cell
def _(cells, view):
    shown = view.finished[view.finished["cell"].isin(cells.value)]
    mo.stop(shown.empty, widgets.notice("Choose at least one cell that has a finished trial."))
    scatter = score_charts.before_after(view, shown)
    _hint = "Click a point to see its trial; Ctrl and the wheel zoom. The dashed line is no loss."
    mo.vstack([widgets.text("What binarization costs", "h2"), widgets.text(_hint), scatter])
    return scatter, shown


@app.cell
def _(picked_trial, shown):
    # Show the trial that was picked, or the best if none was or its cell is hidden.
    _ids = list(shown["trial_id"])
    shown_id = picked_trial()
    if shown_id not in _ids:
        shown_id = _ids[0]
    return (shown_id,)


@app.cell
def _(pick_trial, shown, shown_id, view):
    trials = trial_widgets.trial_table(view, shown, shown_id, pick_trial)
    _hint = f"{view.quantity.axis('after and before binarization')}. Tick a row to see its trial."
    mo.vstack([widgets.text("Trials", "h2"), widgets.text(_hint), trials])
    return


@app.cell
def _(pick_trial, scatter):
    _clicked_ids = scatter.selections.get("click", {}).get("trial_id", [])
    if _clicked_ids:
        pick_trial(_clicked_ids[0])
    return


@app.cell
def _(drawn, results, shown_id, sweep, view):
    # Fields take seconds to solve, so a refresh that brings nothing new draws nothing anew.
    _key = (sweep.value, shown_id, len(results.trials))
    if drawn.get("details_key") != _key:
        with mo.status.spinner("Drawing the trial"):
            drawn.update(details_key=_key, details=trial_widgets.trial_details(view, shown_id))
    mo.vstack([drawn["details"]])
    return


@app.cell
def _(choice, shown, sweep):
    mo.stop(len(shown) < 2)
    _options = {
        f"{_rank}. {cell_name(_trial.cell)}, seed {_trial.seed}": _trial.trial_id
        for _rank, _trial in enumerate(shown.head(1000).itertuples(), start=1)
    }
    left = choice("Left", _options, shown["trial_id"].iloc[0], within=sweep.value)
    right = choice("Right", _options, shown["trial_id"].iloc[1], within=sweep.value)
    return left, right


@app.cell
def _(drawn, left, right, sweep, view):
    _key = (sweep.value, left.value, right.value)
    if drawn.get("panels_key") != _key:
        with mo.status.spinner("Drawing the trials"):
            drawn.update(
                panels_key=_key,
                left_panel=trial_widgets.trial_panel(view, left.value),
                right_panel=trial_widgets.trial_panel(view, right.value),
            )
    _sides = [mo.vstack([left, drawn["left_panel"]]), mo.vstack([right, drawn["right_panel"]])]
    mo.vstack([widgets.text("Two trials side by side", "h2"), mo.hstack(_sides, widths="equal")])
    return


@app.cell
def _(choice, sweep, sweeps, view):
    mo.stop(view.finished.empty)
    rival_sweep = choice("With sweep", sweeps, sweep.value, within=sweep.value)
    return (rival_sweep,)


@app.cell
def _(choice, rival_sweep, sweep, view):
    if rival_sweep.value == sweep.value:
        rival = view
    else:
        rival = view_or_explain(rival_sweep.value)

    _rival_labels = list(rival.summary.index)
    if not _rival_labels:
        _default = None
    elif rival is view and len(_rival_labels) > 1:
        # Within one sweep, the natural rival is the runner-up.
        _default = _rival_labels[1]
    else:
        _default = _rival_labels[0]

    our_cell = choice("Cell", cell_options(view), view.summary.index[0], within=sweep.value)
    _both_sweeps = (sweep.value, rival_sweep.value)
    their_cell = choice("Its cell", cell_options(rival), _default, within=_both_sweeps)
    return our_cell, rival, their_cell


@app.cell
def _(our_cell, rival_sweep, their_cell):
    _controls = mo.hstack([our_cell, rival_sweep, their_cell], justify="start", gap=2, wrap=True)
    mo.vstack([widgets.text("Compare two cells or sweeps", "h2"), _controls])
    return


@app.cell
def _(our_cell, results, rival, rival_sweep, sweep, their_cell, view):
    _is_the_same_cell = rival is view and our_cell.value == their_cell.value
    mo.stop(_is_the_same_cell, widgets.notice("Choose another cell or another sweep."))
    mo.stop(their_cell.value is None, widgets.notice("That sweep has no trial yet."))
    _mismatch = widgets.mismatch(view, our_cell.value, rival, their_cell.value)
    mo.stop(bool(_mismatch), widgets.notice(_mismatch, "warn"))
    _duel = compare(results, our_cell.value, their_cell.value, other=rival.results)
    mo.stop(_duel["pairs"] == 0, widgets.notice("No seed gave a usable design in both cells."))

    _our_name = our_cell.selected_key
    _their_name = their_cell.selected_key
    if rival is not view:
        _our_name = f"{sweep.selected_key}: {_our_name}"
        _their_name = f"{rival_sweep.selected_key}: {_their_name}"
    _words = duel_in_words(_duel, _our_name, _their_name, view.quantity)
    _trials = (view.in_cell(our_cell.value), rival.in_cell(their_cell.value))
    _chart = score_charts.seed_by_seed(view, _trials, (_our_name, _their_name))
    mo.vstack([widgets.text(_words), _chart])
    return


if __name__ == "__main__":
    app.run()
