"""Designs as PNG images: x runs to the right, y runs up, white is 1 and black is 0."""

import io
import struct

import numpy as np
from PIL import Image, ImageOps

from hsray.errors import InputError
from hsray.formats.array_shapes import Shape, check_shape

SIGNATURE = b"\x89PNG\r\n\x1a\n"


def parse_png(data: bytes) -> np.ndarray:
    """Return the design in an image.

    Args:
        data: A PNG file that is gray and opaque.

    Returns:
        The pixels from 0 to 1, shaped (x, y).
    """
    try:
        check_shape(_size_in_header(data), wanted=None)
        # A viewer turns the image as its EXIF tag says, and so must we.
        image = ImageOps.exif_transpose(Image.open(io.BytesIO(data), formats=["PNG"]))
        levels, white_level = _gray_levels(image)
    except InputError:
        raise
    except (OSError, SyntaxError, ValueError, struct.error):
        raise InputError("is a damaged or incomplete PNG image.") from None
    if levels.max() == 1:
        raise InputError(f"has only the gray levels 0 and 1 of {white_level}. Save solid as white.")
    # An image's rows run from the top down.
    return (levels / white_level)[::-1].T


def format_png(design: np.ndarray) -> bytes:
    """Return the image of a design.

    Args:
        design: The pixels from 0 to 1, shaped (x, y).

    Returns:
        A PNG file, eight bits deep for a binary design and sixteen for a gray one.
    """
    if design.min() < 0 or design.max() > 1:
        raise InputError("an image cannot hold values outside 0 to 1. Use .npy or .csv.")
    level_type: type[np.unsignedinteger] = np.uint16
    if np.isin(design, (0, 1)).all():
        level_type = np.uint8
    white_level = np.iinfo(level_type).max
    levels = np.rint(design.T[::-1] * white_level).astype(level_type)
    file = io.BytesIO()
    Image.fromarray(levels).save(file, format="PNG")
    return file.getvalue()


def _size_in_header(data: bytes) -> Shape:
    """Return the width and the height that a PNG file declares, without decoding it."""
    return struct.unpack(">II", data[16:24])


def _gray_levels(image: Image.Image) -> tuple[np.ndarray, int]:
    """Return an image's levels, shaped (rows, columns), and the level of white."""
    is_sixteen_bits = image.mode.startswith("I")
    if is_sixteen_bits:
        return np.asarray(image), 2**16 - 1
    channels = np.asarray(image.convert("RGBA"))
    red, green, blue, alpha = np.moveaxis(channels, -1, 0)
    if (alpha < 255).any():
        raise InputError("has transparent pixels, which could mean 0 or 1. Flatten the image.")
    if (red != green).any() or (red != blue).any():
        raise InputError("is in colour. Save it in gray, with white for solid.")
    return red, 255
