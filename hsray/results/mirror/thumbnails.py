"""Small pictures of a trial for MLflow. Pillow draws one in a few milliseconds."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from PIL import Image

from hsray.geometry.shading import is_stack_of_masks, shaded

_SIDE_PX = 480
# Black through purple and orange to pale yellow.
_GLOW = np.array([(0, 0, 0), (80, 20, 110), (190, 55, 80), (250, 140, 10), (255, 250, 190)])


def trial_pictures(design: np.ndarray, details: Mapping[str, Any]) -> dict[str, Image.Image]:
    """By file name. Material is dark, x runs to the right and y upwards."""
    plane = _as_plane(design)
    pictures = {
        "design.png": _enlarged(255 * (1 - plane.clip(0, 1))),
        "design_binarized.png": _enlarged(255 * (1 - _as_plane(design > 0.5))),
    }
    if not is_stack_of_masks(design):
        pictures["design_binarized.png"] = pictures["design_binarized.png"].convert("1")
    if details.get("orders"):
        pictures["far_field.png"] = _far_field(
            [
                o
                for o in (*details["orders"], *details.get("stray_orders", ()))
                if "reflected" not in o
            ]
        )
    return pictures


def _far_field(orders: Sequence[Mapping[str, float]]) -> Image.Image:
    """A square per order, the zeroth in the middle, from black at 0 to pale at the strongest."""
    m, n, power = (np.array([order[key] for order in orders]) for key in ("m", "n", "efficiency"))
    reach = max(abs(m).max(), abs(n).max())
    levels = np.zeros((2 * reach + 1, 2 * reach + 1))
    levels[m + reach, n + reach] = power / (power.max() or 1)
    stops = np.linspace(0, 1, len(_GLOW))
    return _enlarged(np.stack([np.interp(levels, stops, channel) for channel in _GLOW.T], axis=-1))


def _as_plane(design: np.ndarray) -> np.ndarray:
    """A row of pixels is folded into a square, and layers lie side by side."""
    if is_stack_of_masks(design):
        return shaded(design)
    if design.ndim == 1:
        side = math.ceil(math.sqrt(design.size))
        return np.pad(design, (0, -design.size % side)).reshape(-1, side)[::-1].T
    return design if design.ndim == 2 else np.concatenate(np.moveaxis(design, 2, 0))


def _enlarged(pixels: np.ndarray) -> Image.Image:
    image = Image.fromarray(np.rot90(pixels).round().astype(np.uint8))
    zoom = max(1, _SIDE_PX // max(image.size))
    # One row of pixels stands for lines.
    height = image.height * zoom if image.height > 1 else _SIDE_PX // 2
    return image.resize((image.width * zoom, height), Image.Resampling.NEAREST)
