"""Figures and the animation, as data that a page can hold."""

import base64
import io
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageColor

from hsray.analysis.plots import style
from hsray.analysis.plots.pictures import VOID, as_plane
from hsray.analysis.scored_trials import numbers
from hsray.analysis.view import SweepView

_MOST_FRAMES = 256
_LONGEST_SIDE_PX = 400
_GIF_FRAME_MS = 50


@dataclass(frozen=True)
class Animation:
    """The best run's frames, for the page's player and as a GIF."""

    #: All frames side by side in rows, for the page's player.
    sprites: str
    gif: str
    #: How the sprites are arranged, and each frame's step and metrics.
    player: dict[str, Any]


def svg_and_pdf(figure: Figure) -> tuple[str, str]:
    svg, pdf = io.BytesIO(), io.BytesIO()
    with warnings.catch_warnings():
        # The browser brings its own fonts for a user's label in another script.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
        # The layout is half the cost of saving, and is now done.
        figure.set_layout_engine(None)
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return _data_uri("image/svg+xml", svg), _data_uri("application/pdf", pdf)


def design_png(design: np.ndarray) -> str:
    return _encoded(_image(_raster(design)), "png")


def animation(view: SweepView) -> Animation | None:
    """The best run's binarized design, step by step."""
    trial_id = view.best["trial_id"]
    steps, frames = view.results.frames(trial_id)
    if len(frames) < 2:
        return None
    picks = np.unique(np.linspace(0, len(frames) - 1, _MOST_FRAMES).round().astype(int))
    rasters = np.array([_raster(frames[pick]) for pick in picks])
    count, height, width = rasters.shape
    columns = math.ceil(math.sqrt(count))
    padded = np.pad(rasters, ((0, -count % columns), (0, 0), (0, 0)))
    sprites = padded.reshape(-1, columns, height, width).swapaxes(1, 2).reshape(-1, columns * width)
    zoom = max(1, 320 // max(height, width))
    first, *rest = (_image(raster.repeat(zoom, 0).repeat(zoom, 1)) for raster in rasters)
    gif = _encoded(first, "gif", save_all=True, append_images=rest, duration=_GIF_FRAME_MS, loop=0)

    history = view.results.steps
    rows = history[history["trial_id"] == trial_id].set_index("step").reindex(steps[picks])
    losses = numbers(rows, "loss")
    readings = {"Step": [f"{step:,}" for step in rows.index]}
    for metric in view.curve_metrics:
        quantity = view.quantity_of(metric)
        readings[quantity.name.capitalize()] = list(map(quantity.text, numbers(rows, metric)))
    logarithmic = style.spans_decades(losses) and bool(losses.min() > 0)
    heights = (np.log(losses) if logarithmic else losses).ffill().fillna(0).to_numpy()
    player = {
        "width": width,
        "height": height,
        "columns": columns,
        "readings": list(readings.items()),
        "logarithmic": logarithmic,
        "trace": ((heights - heights.min()) / (np.ptp(heights) or 1)).round(3).tolist(),
    }
    return Animation(_encoded(_image(sprites), "png"), gif, player)


def _raster(design: np.ndarray) -> np.ndarray:
    """Rows from the top down, of 0 for gap, 1 for solid, 2 for nothing and 3 for some masks."""
    plane = as_plane(design > 0.5)
    stride = math.ceil(max(plane.shape) / _LONGEST_SIDE_PX)
    kinds = np.select([np.isnan(plane), plane > 0.999, plane > 0], [2, 1, 3], 0)
    return kinds.astype(np.uint8)[::stride, ::stride].T[::-1]


def _image(raster: np.ndarray) -> Image.Image:
    image = Image.fromarray(raster)
    image.putpalette(
        [
            part
            for name in (VOID, style.INK, "white", style.GRAY)
            for part in ImageColor.getrgb(name)
        ]
    )
    return image


def _encoded(image: Image.Image, kind: str, **options: Any) -> str:
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return _data_uri(f"image/{kind}", buffer)


def _data_uri(media_type: str, buffer: io.BytesIO) -> str:
    return f"data:{media_type};base64,{base64.b64encode(buffer.getvalue()).decode()}"
