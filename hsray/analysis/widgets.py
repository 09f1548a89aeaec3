"""The dashboard's text, notices and tables, and its choice of sweeps.

This needs the `dashboard` extra, as do `trial_widgets` and `score_charts`.
"""

import os
from collections.abc import Iterable
from html import escape
from typing import Any, Literal

import marimo as mo

from hsray.analysis.plots import style
from hsray.analysis.report.listings import Listing
from hsray.analysis.view import SweepView
from hsray.formats.text import user_path
from hsray.results.contents import MANIFEST

NoticeKind = Literal["info", "warn", "danger"]

_TEXT_CSS = {
    "h1": "font-size: 1.6rem; font-weight: 700; margin-top: 0.8rem",
    "h2": "font-size: 1.2rem; font-weight: 600; margin-top: 1.2rem",
    "p": "",
    "small": "font-size: 0.85rem; opacity: 0.7",
}
_CELL_CSS = f"padding: 4px 6px; border-bottom: 1px solid {style.FAINT}; vertical-align: bottom"
_NOTICE_COLORS = {"info": style.BLUE, "warn": style.ORANGE, "danger": style.VERMILION}
# These settings say what a device is for, as against how it is solved or optimized.
_DEFINING_KEYS = ("ports", "windows", "target_orders", "reflected_orders")
# Within a port or a window, these say where the light goes.
_ROUTING_KEYS = ("side", "mode", "port")


def find_sweeps(location: str) -> dict[str, str]:
    """Find the sweep at a folder or URI, or else those up to two levels below the folder.

    Args:
        location: What the user typed. It need not exist.

    Returns:
        Each sweep's location, by the name to show for it.
    """
    if "://" in location:
        return {location: location}
    root = user_path(location)
    if os.path.isfile(root / MANIFEST):
        return {root.resolve().name: str(root)}
    try:
        manifests = sorted([*root.glob(f"*/{MANIFEST}"), *root.glob(f"*/*/{MANIFEST}")])
    except (OSError, ValueError):
        return {}
    folders = [manifest.parent for manifest in manifests]
    return {str(folder.relative_to(root)): str(folder) for folder in folders}


def mismatch(view: SweepView, cell: str, rival: SweepView, rival_cell: str) -> str:
    """Say why the scores of two cells cannot be compared.

    Args:
        view: The sweep that holds the first cell.
        cell: The first cell's label.
        rival: The sweep that holds the second cell. It may be `view` itself.
        rival_cell: The second cell's label.

    Returns:
        A sentence, which is empty if they can be compared.
    """
    if rival.score != view.score:
        return f"That sweep is judged by {rival.score.metric}, this one by {view.score.metric}."
    ours = _problem_settings(view, cell)
    theirs = _problem_settings(rival, rival_cell)
    if ours["name"] != theirs["name"]:
        return f"These are different devices: {ours['name']} and {theirs['name']}."
    if rival is not view:
        for key in _DEFINING_KEYS:
            if _routing_only(ours.get(key)) != _routing_only(theirs.get(key)):
                return f"These are different devices: their {key} differ."
    return ""


def text(words: object, tag: str = "p") -> mo.Html:
    """Show plain text. Names and errors come from users' files, so they never pass as Markdown.

    Args:
        words: Anything that `str` takes.
        tag: The HTML element: "h1", "h2", "p" or "small".
    """
    return _escaped_element(words, tag, _TEXT_CSS[tag])


def notice(words: object, kind: NoticeKind = "info") -> mo.Html:
    """Show plain text in a tinted box.

    Args:
        words: Anything that `str` takes, such as an error.
        kind: How grave it is, which decides the colour.
    """
    color = _NOTICE_COLORS[kind]
    # The two digits after the colour are its opacity.
    box_css = f"padding: 6px 12px; border-left: 3px solid {color}; background: {color}14"
    return _escaped_element(words, "p", f"{box_css}; font-size: 0.9rem")


def table(listing: Listing) -> mo.Html:
    """Show a listing's rows and caption, or nothing if it has no rows.

    It is plain HTML, as marimo's own table would cut off the last columns.
    """
    if not listing.rows:
        return mo.Html("")
    headings = listing.rows[0].keys()
    rows = [_table_row("th", headings)]
    rows += [_table_row("td", row.values()) for row in listing.rows]
    grid = f'<table style="width: 100%; font-size: 0.88rem">{"".join(rows)}</table>'
    box = mo.Html(f'<div style="overflow: auto; max-height: 420px">{grid}</div>')
    return mo.vstack([box, text(listing.caption, "small")])


def _problem_settings(view: SweepView, label: str) -> dict[str, Any]:
    cell = next(cell for cell in view.results.job["cells"] if cell["label"] == label)
    return cell["settings"]["problem"]


def _routing_only(setting: Any) -> Any:
    """Reduce ports or windows to their sides, modes and port numbers. Leave other values as is.

    Two sweeps whose guides have other widths, or whose windows have other bounds, are still of the
    same device.
    """
    if isinstance(setting, list):
        return [_routing_only(item) for item in setting]
    if isinstance(setting, dict):
        return {key: setting[key] for key in _ROUTING_KEYS if key in setting}
    return setting


def _escaped_element(words: object, tag: str, css: str) -> mo.Html:
    css = f"white-space: pre-wrap; overflow-wrap: anywhere; {css}"
    return mo.Html(f'<{tag} style="{css}">{escape(str(words))}</{tag}>')


def _table_row(tag: str, entries: Iterable[str]) -> str:
    """Return the HTML of a row of headings ("th") or of values ("td")."""
    cells = []
    for column, entry in enumerate(entries):
        if column == 0:
            alignment = "text-align: left"
        elif tag == "th":
            alignment = "text-align: right"
        else:
            alignment = "text-align: right; white-space: nowrap"
        cells.append(f'<{tag} style="{_CELL_CSS}; {alignment}">{escape(entry)}</{tag}>')
    return f"<tr>{''.join(cells)}</tr>"
