"""The report as one HTML page."""

import json
from datetime import UTC, datetime

from jinja2 import Environment, PackageLoader, StrictUndefined

from hsray.analysis.labels import cell_name
from hsray.analysis.plots.catalog import catalog
from hsray.analysis.report import media
from hsray.analysis.report.answer import answer, sweep_warnings
from hsray.analysis.report.best_design import best_design
from hsray.analysis.report.listings import listings, messages, unfinished_trials
from hsray.analysis.scored_trials import numbers
from hsray.analysis.view import MOST_CELLS, SweepView
from hsray.scoring.verdict import HEADINGS
from hsray.support.revision import package_version
from hsray.support.words import counted, duration

_SECTIONS = [
    "Stages",
    "Search",
    "Scores",
    "Designs",
    "Convergence",
    "Best run",
    "Diversity",
    "Fabrication",
]


def render(view: SweepView) -> str:
    results, scored = view.study, not view.eligible.empty
    plots = [(plot, *media.svg_and_pdf(plot.figure(view))) for plot in catalog(view)]
    tables = listings(view)
    animation = media.animation(view) if scored else None
    filled = {plot.section for plot, _, _ in plots} | {table.section for table in tables}
    verdict = best_design(view)
    notes = sweep_warnings(view, with_warnings=not verdict) + list(dict.fromkeys(view.warnings))
    if view.finished["cell"].nunique() > MOST_CELLS:
        notes.append(f"Figures show the best {MOST_CELLS} cells. The tables list them all.")
    # Autoescaping keeps users' text as text, and figures are images, in which nothing runs.
    templates = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"cell_name": cell_name, "counted": counted}
    return templates.get_template("page.html").render(
        name=results.name,
        problems=sorted(view.trials["problem"].dropna().unique()),
        cell_count=len(view.summary),
        state=view.state,
        unfinished=unfinished_trials(view),
        trial_time=duration(numbers(results.trials, "seconds").sum()),
        verdict=verdict,
        headings=HEADINGS,
        answer=answer(view),
        notes=notes,
        best=view.best if scored else None,
        best_png=media.design_png(results.design(view.best["trial_id"]))
        if scored and not verdict
        else None,
        sections=[s for s in _SECTIONS if s in filled or (s == "Best run" and animation)],
        plots=plots,
        tables=tables,
        animation=animation,
        best_job=view.search.best_job() if view.search else None,
        messages=messages(view),
        job=json.dumps(results.job, indent=2, ensure_ascii=False),
        versions=results.versions,
        version=package_version(),
        written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
    )
