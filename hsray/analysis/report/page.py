"""The report as one HTML page."""

import json
from datetime import UTC, datetime

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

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

# The sections that can hold figures and tables, in the page's order.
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
    """Return a sweep's report as HTML, with its figures, styles and script inside."""
    study = view.study
    plots = []
    for plot in catalog(view):
        svg, pdf = media.svg_and_pdf(plot.figure(view))
        plots.append((plot, svg, pdf))
    tables = listings(view)
    verdict = best_design(view)

    best = None
    best_png = None
    animation = None
    if not view.eligible.empty:
        best = view.best
        animation = media.animation(view)
        # A verdict's card comes with its own figures of the design.
        if verdict is None:
            best_png = media.design_png(study.design(best["trial_id"]))

    filled_sections = {plot.section for plot, _, _ in plots}
    filled_sections |= {table.section for table in tables}
    if animation is not None:
        filled_sections.add("Best run")

    # The notes come after the figures, as drawing those may add to the view's warnings.
    notes = sweep_warnings(view, with_design_warnings=verdict is None)
    notes += dict.fromkeys(view.warnings)
    if view.finished["cell"].nunique() > MOST_CELLS:
        notes.append(f"Figures show the best {MOST_CELLS} cells. The tables list them all.")

    best_job = None
    if view.search is not None:
        best_job = view.search.best_job()

    return _page_template().render(
        name=study.name,
        problems=sorted(view.trials["problem"].dropna().unique()),
        cell_count=len(view.summary),
        state=view.state,
        unfinished=unfinished_trials(view),
        trial_time=duration(numbers(study.trials, "seconds").sum()),
        verdict=verdict,
        headings=HEADINGS,
        answer=answer(view),
        notes=notes,
        best=best,
        best_png=best_png,
        sections=[section for section in _SECTIONS if section in filled_sections],
        plots=plots,
        tables=tables,
        animation=animation,
        best_job=best_job,
        messages=messages(view),
        job=json.dumps(study.job, indent=2, ensure_ascii=False),
        versions=study.versions,
        version=package_version(),
        written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
    )


def _page_template() -> Template:
    # Autoescaping keeps users' text as text, and figures are images, in which nothing runs.
    templates = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"cell_name": cell_name, "counted": counted}
    return templates.get_template("page.html")
