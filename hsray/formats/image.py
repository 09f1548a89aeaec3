"""Designs as PNG images: x runs to the right, y runs up, white is 1 and black is 0."""

import io
import struct

import numpy as np
from PIL import Image, ImageOps

from hsray.errors import InputError
from hsray.formats.array_shapes import Shape, check_shape

SIGNATURE = b"\x89PNG\r\n\x1a\n"


def parse_png(data: bytes) -> np.ndarray:
    try:
        check_shape(_size_in_header(data), None)
        # A viewer turns the image as its EXIF tag says, and so must we.
        image = ImageOps.exif_transpose(Image.open(io.BytesIO(data), formats=["PNG"]))
        levels, white = _gray_levels(image)
    except InputError:
        raise
    except (OSError, SyntaxError, ValueError, struct.error):
        raise InputError("is a damaged or incomplete PNG image.") from None
    if levels.max() == 1:
        raise InputError(f"has only the gray levels 0 and 1 of {white}. Save solid as white.")
    return (levels / white)[::-1].T


def format_png(design: np.ndarray) -> bytes:
    """Eight bits deep for a binary design, sixteen for a gray one."""
    if design.min() < 0 or design.max() > 1:
        raise InputError("an image cannot hold values outside 0 to 1. Use .npy or .csv.")
    depth = np.uint8 if np.isin(design, (0, 1)).all() else np.uint16
    levels = np.rint(design.T[::-1] * np.iinfo(depth).max).astype(depth)
    file = io.BytesIO()
    Image.fromarray(levels).save(file, format="PNG")
    return file.getvalue()


def _size_in_header(data: bytes) -> Shape:
    return struct.unpack(">II", data[16:24])


def _gray_levels(image: Image.Image) -> tuple[np.ndarray, int]:
    if image.mode.startswith("I"):
        return np.asarray(image), 2**16 - 1
    red, green, blue, alpha = np.moveaxis(np.asarray(image.convert("RGBA")), -1, 0)
    if (alpha < 255).any():
        raise InputError("has transparent pixels, which could mean 0 or 1. Flatten the image.")
    if (red != green).any() or (red != blue).any():
        raise InputError("is in colour. Save it in gray, with white for solid.")
    return red, 255
