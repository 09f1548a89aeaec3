"""Small pictures of a trial for MLflow. Pillow draws one in a few milliseconds."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from PIL import Image

from hsray.geometry.shading import is_stack_of_masks, shaded

_SIDE_PX = 480
# A colour map in RGB, from black through purple and orange to pale yellow.
_GLOW = np.array([(0, 0, 0), (80, 20, 110), (190, 55, 80), (250, 140, 10), (255, 250, 190)])


def trial_pictures(design: np.ndarray, details: Mapping[str, Any]) -> dict[str, Image.Image]:
    """Draw a trial's design, before and after binarization, and a grating's far field.

    Material is dark, x runs to the right, and y upwards.

    Args:
        design: The design file's `design`: the share of material in each pixel.
        details: The design file's `details`, which list a grating's `orders`.

    Returns:
        The pictures, by their file names.
    """
    gray = _as_image(255 * (1 - _as_plane(design).clip(0, 1)))
    binarized = _as_image(255 * (1 - _as_plane(design > 0.5)))
    if not is_stack_of_masks(design):
        binarized = binarized.convert("1")  # Pillow's mode of one bit per pixel.
    pictures = {"design.png": gray, "design_binarized.png": binarized}
    if details.get("orders"):
        orders = [*details["orders"], *details.get("stray_orders", ())]
        transmitted_orders = [order for order in orders if "reflected" not in order]
        pictures["far_field.png"] = _far_field(transmitted_orders)
    return pictures


def _far_field(orders: Sequence[Mapping[str, float]]) -> Image.Image:
    """Draw a square per order (m, n), from black at no power to pale at the strongest order's.

    The zeroth order is in the middle.
    """
    m = np.array([order["m"] for order in orders])
    n = np.array([order["n"] for order in orders])
    efficiency = np.array([order["efficiency"] for order in orders])
    highest_order = max(abs(m).max(), abs(n).max())
    side = 2 * highest_order + 1
    brightness = np.zeros((side, side))
    brightness[m + highest_order, n + highest_order] = efficiency / (efficiency.max() or 1)

    stops = np.linspace(0, 1, len(_GLOW))
    channels = [np.interp(brightness, stops, channel) for channel in _GLOW.T]
    return _as_image(np.stack(channels, axis=-1))


def _as_plane(design: np.ndarray) -> np.ndarray:
    """Return any design as a plane indexed [x, y].

    Masks become shades, a row of pixels is folded into a square, and layers lie side by side.
    """
    if is_stack_of_masks(design):
        return shaded(design)
    if design.ndim == 1:
        side = math.ceil(math.sqrt(design.size))
        rows_from_top = np.pad(design, (0, -design.size % side)).reshape(-1, side)
        return rows_from_top[::-1].T
    if design.ndim == 2:
        return design
    layers = np.moveaxis(design, 2, 0)
    return np.concatenate(layers)


def _as_image(levels: np.ndarray) -> Image.Image:
    """Enlarge levels from 0 to 255, indexed [x, y] or [x, y, RGB], by a whole factor."""
    image = Image.fromarray(np.rot90(levels).round().astype(np.uint8))
    zoom = max(1, _SIDE_PX // max(image.size))
    if image.height > 1:
        height_px = image.height * zoom
    else:
        height_px = _SIDE_PX // 2  # One row of pixels stands for lines.
    return image.resize((image.width * zoom, height_px), Image.Resampling.NEAREST)
