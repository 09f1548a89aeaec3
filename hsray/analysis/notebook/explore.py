"""Explore sweeps: `hsray dashboard`, or `marimo edit dashboards/explore.py` to tinker."""

import marimo

__generated_with = "0.26.1"
app = marimo.App(width="medium", app_title="hsray sweeps")

with app.setup:
    import os

    import marimo as mo

    from hsray.analysis import widgets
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
    try:
        return SweepView(load(location))
    except InputError as error:
        raise mo.MarimoStopError(widgets.notice(error, "danger")) from None


@app.cell
def _():
    # `marimo edit` asks for a token, as `hsray dashboard` does. `marimo run` is open to anyone.
    mo.stop(
        mo.app_meta().mode == "run" and RUNS_VARIABLE not in os.environ,
        widgets.notice("Start this page with `hsray dashboard`, which keeps other users out."),
    )
    _runs = os.environ.get(RUNS_VARIABLE) or mo.cli_args().get("runs", "runs")
    # A refresh makes the controls anew, so what was chosen is kept apart from them.
    chosen, drawn = {}, {}
    picked_trial, pick_trial = mo.state(None)
    location = mo.ui.text(str(_runs), label="Folder")
    refresh = mo.ui.refresh(["10s", "1m", "5m"], label="Refresh")
    return chosen, drawn, location, pick_trial, picked_trial, refresh


@app.cell
def _(chosen):
    def choice(label, options, default, within=None):
        """A dropdown of {name: value} that remembers its choice `within` some other choices."""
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
    sweep = choice("Sweep", sweeps, next(iter(sweeps.values()), None))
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
    _unfinished = unfinished_trials(view)
    _verdict = best_design(view)
    _answer = answer(view)
    mo.vstack(
        [
            widgets.text(results.name, "h1"),
            widgets.text(view.state, "small"),
            *([widgets.text(_verdict.headline, "h2")] if _verdict else []),
            widgets.text(_answer.headline, "h2"),
            widgets.text(" ".join(_answer.sentences)),
            *(widgets.notice(_warning, "warn") for _warning in sweep_warnings(view)),
            *(
                widgets.notice(f"{_message.count} failed with: {_message.text}", "danger")
                for _message in messages(view)
                if _message.kind == "Error"
            ),
            *([widgets.text(_unfinished.title, "h2")] if _unfinished.rows else []),
            widgets.table(_unfinished),
        ]
    )
    return results, view


@app.cell
def _(chosen, sweep, view):
    mo.stop(view.finished.empty)
    _key, _all = ("hidden cells", sweep.value), list(view.summary.index)
    cells = mo.ui.multiselect(
        {cell_name(_cell): _cell for _cell in _all},
        value=[cell_name(_cell) for _cell in _all if _cell not in chosen.get(_key, ())],
        label="Cells",
        on_change=lambda value: chosen.update({_key: set(_all) - set(value)}),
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
    scatter = widgets.before_after(view, shown)
    _hint = "Click a point to see its trial; Ctrl and the wheel zoom. The dashed line is no loss."
    mo.vstack([widgets.text("What binarization costs", "h2"), widgets.text(_hint), scatter])
    return scatter, shown


@app.cell
def _(picked_trial, shown):
    _ids = list(shown["trial_id"])
    shown_id = picked_trial() if picked_trial() in _ids else _ids[0]
    return (shown_id,)


@app.cell
def _(pick_trial, shown, shown_id, view):
    trials = widgets.trial_table(view, shown, shown_id, pick_trial)
    _hint = f"{view.quantity.axis('after and before binarization')}. Tick a row to see its trial."
    mo.vstack([widgets.text("Trials", "h2"), widgets.text(_hint), trials])
    return


@app.cell
def _(pick_trial, scatter):
    for _trial_id in scatter.selections.get("click", {}).get("trial_id", [])[:1]:
        pick_trial(_trial_id)
    return


@app.cell
def _(drawn, results, shown_id, sweep, view):
    # Fields take seconds to solve, so a refresh that brings nothing new draws nothing anew.
    _key = (sweep.value, shown_id, len(results.trials))
    if drawn.get("key") != _key:
        with mo.status.spinner("Drawing the trial"):
            drawn.update(key=_key, details=widgets.trial_details(view, shown_id))
    mo.vstack([drawn["details"]])
    return


@app.cell
def _(choice, shown, sweep):
    mo.stop(len(shown) < 2)
    _options = {
        f"{_rank}. {cell_name(_trial.cell)}, seed {_trial.seed}": _trial.trial_id
        for _rank, _trial in enumerate(shown.head(1000).itertuples(), start=1)
    }
    left = choice("Left", _options, shown["trial_id"].iloc[0], sweep.value)
    right = choice("Right", _options, shown["trial_id"].iloc[1], sweep.value)
    return left, right


@app.cell
def _(drawn, left, right, sweep, view):
    _key = (sweep.value, left.value, right.value)
    if drawn.get("pair") != _key:
        with mo.status.spinner("Drawing the trials"):
            drawn.update(pair=_key, panels=[widgets.trial_panel(view, _id) for _id in _key[1:]])
    _sides = [mo.vstack(_side) for _side in zip((left, right), drawn["panels"], strict=True)]
    mo.vstack([widgets.text("Two trials side by side", "h2"), mo.hstack(_sides, widths="equal")])
    return


@app.cell
def _(choice, sweep, sweeps, view):
    mo.stop(view.finished.empty)
    rival_sweep = choice("With sweep", sweeps, sweep.value, sweep.value)
    return (rival_sweep,)


@app.cell
def _(choice, rival_sweep, sweep, view):
    _same = rival_sweep.value == sweep.value
    rival = view if _same else view_or_explain(rival_sweep.value)
    _ours, _theirs = (
        {cell_name(_cell): _cell for _cell in _view.summary.index} for _view in (view, rival)
    )
    # Within one sweep, the natural rival is the runner-up.
    _default = [*rival.summary.index[int(_same) :], *rival.summary.index, None][0]
    our_cell = choice("Cell", _ours, view.summary.index[0], sweep.value)
    their_cell = choice("Its cell", _theirs, _default, (sweep.value, rival_sweep.value))
    return our_cell, rival, their_cell


@app.cell
def _(our_cell, rival_sweep, their_cell):
    _controls = mo.hstack([our_cell, rival_sweep, their_cell], justify="start", gap=2, wrap=True)
    mo.vstack([widgets.text("Compare two cells or sweeps", "h2"), _controls])
    return


@app.cell
def _(our_cell, results, rival, rival_sweep, sweep, their_cell, view):
    _itself = rival is view and our_cell.value == their_cell.value
    mo.stop(_itself, widgets.notice("Choose another cell or another sweep."))
    mo.stop(their_cell.value is None, widgets.notice("That sweep has no trial yet."))
    _mismatch = widgets.mismatch(view, our_cell.value, rival, their_cell.value)
    mo.stop(bool(_mismatch), widgets.notice(_mismatch, "warn"))
    _duel = compare(results, our_cell.value, their_cell.value, other=rival.results)
    mo.stop(_duel["pairs"] == 0, widgets.notice("No seed gave a usable design in both cells."))
    _names = [
        _cell.selected_key if rival is view else f"{_sweep.selected_key}: {_cell.selected_key}"
        for _sweep, _cell in ((sweep, our_cell), (rival_sweep, their_cell))
    ]
    _cells = view.in_cell(our_cell.value), rival.in_cell(their_cell.value)
    _verdict = duel_in_words(_duel, *_names, view.quantity)
    mo.vstack([widgets.text(_verdict), widgets.seed_by_seed(view, _cells, _names)])
    return


if __name__ == "__main__":
    app.run()
