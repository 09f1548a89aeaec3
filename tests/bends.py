"""A small 3D bend in silicon, as a layout and a job, which solves in a fraction of a second."""

import json
from pathlib import Path

import klayout.db as db
import numpy as np

PROBLEM = {
    "name": "waveguide",
    "process": "soi220",
    "wavelengths_nm": [1550],
    "size_nm": [1000, 1000],
    "ports": [{"side": "left", "width_nm": 500}, {"side": "bottom", "width_nm": 500}],
    "cell_nm": 55,
    "grid_nm": 25,
    "rescore": False,
}


def write_bend(path="bend.gds", bulge_nm=0, hole_nm=0):
    """A quarter of a ring, which may be wider or narrower in its middle, or have a square hole."""
    angles = np.linspace(0, np.pi / 2, 25)
    inner, outer = 250, 750 + bulge_nm * np.sin(2 * angles) ** 2
    along = np.c_[np.cos(angles), np.sin(angles)]
    corners = np.rint(np.vstack([outer[:, None] * along, inner * along[::-1]])).astype(int)
    polygons = db.Region(db.Polygon([db.Point(int(x), int(y)) for x, y in corners]))
    polygons -= db.Region(db.Box(330, 330, 330 + hole_nm, 330 + hole_nm))
    layout = db.Layout()
    layout.create_cell("bend").shapes(layout.layer(1, 0)).insert(polygons)
    layout.write(str(path))
    return Path(path)


def write_job(path="job.json", loss_db=3.0, problem=None, **settings):
    """A job that scores the layout `bend.gds` beside it, as it is."""
    targets = {"targets": [{"to": 2, "insertion_loss_db": loss_db}]}
    start = {"design": "bend.gds", "noise": 0}
    job = {"problem": PROBLEM | targets | (problem or {}), "start": start, "steps": 0} | settings
    Path(path).write_text(json.dumps(job))
    return Path(path)


def scored(cli, *arguments, job="job.json", design="bend.gds"):
    return json.loads(cli("score", job, design, "--json", *arguments).out)
