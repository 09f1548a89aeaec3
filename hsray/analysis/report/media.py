"""Figures and the animation, as data that a page can hold."""

import base64
import io
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image, ImageColor

from hsray.analysis.plots import style
from hsray.analysis.plots.pictures import VOID, as_plane
from hsray.analysis.scored_trials import numbers
from hsray.analysis.view import SweepView

_MOST_FRAMES = 256
_LONGEST_SIDE_PX = 400
# A small design is enlarged by a whole factor, to at most this size.
_GIF_SIDE_PX = 320
_GIF_FRAME_MS = 50

# The values of a raster's pixels, which are indices into `_PALETTE`.
_GAP = 0
_SOLID = 1
_OUTSIDE = 2
_SOME_MASKS = 3
_PALETTE = (VOID, style.INK, "white", style.GRAY)


@dataclass(frozen=True)
class Animation:
    """The best run's frames, for the page's player and as a GIF."""

    #: The data URI of one PNG with all frames side by side in rows, for the page's player.
    sprites: str
    #: The data URI of the GIF.
    gif: str
    #: How the sprites are arranged, and each frame's step and metrics.
    player: dict[str, Any]


def svg_and_pdf(figure: Figure) -> tuple[str, str]:
    """Return a figure as two data URIs: of an SVG, and of a PDF. Neither holds a date."""
    svg = io.BytesIO()
    pdf = io.BytesIO()
    with warnings.catch_warnings():
        # The browser brings its own fonts for a user's label in another script.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
        # The layout is half the cost of saving, and is now done.
        figure.set_layout_engine(None)
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return _data_uri("image/svg+xml", svg), _data_uri("application/pdf", pdf)


def design_png(design: np.ndarray) -> str:
    """Return a picture of a design after binarization, as the data URI of a PNG.

    Args:
        design: Pixels from 0 to 1, in any shape that `as_plane` takes.
    """
    return _image_uri(_image(_raster(design)), "png")


def animation(view: SweepView) -> Animation | None:
    """Return the best run's binarized design step by step, or None if it has under two frames."""
    trial_id = view.best["trial_id"]
    steps, frames = view.results.frames(trial_id)
    if len(frames) < 2:
        return None
    evenly_spaced = np.linspace(0, len(frames) - 1, _MOST_FRAMES)
    frame_indices = np.unique(evenly_spaced.round().astype(int))
    rasters = np.array([_raster(frames[index]) for index in frame_indices])
    frame_count, height, width = rasters.shape
    column_count = math.ceil(math.sqrt(frame_count))

    all_steps = view.results.steps
    own_steps = all_steps[all_steps["trial_id"] == trial_id].set_index("step")
    frame_rows = own_steps.reindex(steps[frame_indices])
    losses = numbers(frame_rows, "loss")
    logarithmic = style.spans_decades(losses) and bool(losses.min() > 0)
    player = {
        "width": width,
        "height": height,
        "columns": column_count,
        "readings": list(_readings(view, frame_rows).items()),
        "logarithmic": logarithmic,
        "trace": _loss_trace(losses, logarithmic),
    }
    sprites = _image_uri(_image(_sprite_sheet(rasters, column_count)), "png")
    return Animation(sprites=sprites, gif=_gif_uri(rasters), player=player)


def _sprite_sheet(rasters: np.ndarray, column_count: int) -> np.ndarray:
    """Lay frames, shaped [frame, height, width], side by side in the rows of one raster."""
    frame_count, height, width = rasters.shape
    blank_count = -frame_count % column_count
    padded = np.pad(rasters, ((0, blank_count), (0, 0), (0, 0)))
    grid = padded.reshape(-1, column_count, height, width)
    return grid.swapaxes(1, 2).reshape(-1, column_count * width)


def _gif_uri(rasters: np.ndarray) -> str:
    """Return frames, shaped [frame, height, width], as a GIF that loops for ever."""
    _, height, width = rasters.shape
    zoom = max(1, _GIF_SIDE_PX // max(height, width))
    images = [_image(raster.repeat(zoom, axis=0).repeat(zoom, axis=1)) for raster in rasters]
    return _image_uri(
        images[0], "gif", save_all=True, append_images=images[1:], duration=_GIF_FRAME_MS, loop=0
    )


def _readings(view: SweepView, frame_rows: pd.DataFrame) -> dict[str, list[str]]:
    """Return what the player shows beside the design: for each label, a text for each frame."""
    readings = {"Step": [f"{step:,}" for step in frame_rows.index]}
    for metric in view.curve_metrics:
        quantity = view.quantity_of(metric)
        values = numbers(frame_rows, metric)
        readings[quantity.name.capitalize()] = [quantity.text(value) for value in values]
    return readings


def _loss_trace(losses: pd.Series, logarithmic: bool) -> list[float]:
    """Return the height of the loss curve at each frame, from 0 to 1."""
    curve: Any = losses
    if logarithmic:
        curve = np.log(losses)
    heights = curve.ffill().fillna(0).to_numpy()
    spread = np.ptp(heights) or 1
    scaled = (heights - heights.min()) / spread
    return scaled.round(3).tolist()


def _raster(design: np.ndarray) -> np.ndarray:
    """Return a binarized design as indices into `_PALETTE`, in rows from the top down."""
    plane = as_plane(design > 0.5)
    kinds = np.select(
        [np.isnan(plane), plane > 0.999, plane > 0], [_OUTSIDE, _SOLID, _SOME_MASKS], default=_GAP
    )
    stride = math.ceil(max(plane.shape) / _LONGEST_SIDE_PX)
    thinned = kinds.astype(np.uint8)[::stride, ::stride]
    # A design is shaped [x, y] with y upwards, and an image [row, column] with rows downwards.
    return thinned.T[::-1]


def _image(raster: np.ndarray) -> Image.Image:
    channels: list[int] = []
    for color in _PALETTE:
        channels += ImageColor.getrgb(color)
    image = Image.fromarray(raster)
    image.putpalette(channels)
    return image


def _image_uri(image: Image.Image, image_format: str, **save_options: Any) -> str:
    buffer = io.BytesIO()
    image.save(buffer, image_format, **save_options)
    return _data_uri(f"image/{image_format}", buffer)


def _data_uri(media_type: str, buffer: io.BytesIO) -> str:
    return f"data:{media_type};base64,{base64.b64encode(buffer.getvalue()).decode()}"
