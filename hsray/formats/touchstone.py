"""S-parameters as a Touchstone 1.1 file, which circuit simulators read."""

from collections.abc import Sequence

import numpy as np
from scipy.constants import speed_of_light

_PAIRS_PER_LINE = 4
# The format wants a reference resistance, which means nothing for optical modes.
_OPTION_LINE = "# Hz S RI R 50"


def format_touchstone(
    wavelengths_nm: Sequence[float], s_matrix: np.ndarray, comments: Sequence[str]
) -> str:
    """Return the text of a Touchstone file.

    Args:
        wavelengths_nm: The wavelengths in vacuum, in any order.
        s_matrix: Complex S, shaped (wavelengths, ports out, ports in).
        comments: The lines that head the file, without their `!`.

    Returns:
        S as real and imaginary parts, by rising frequency in Hz.
    """
    lines = [f"! {comment}" for comment in comments]
    lines.append(_OPTION_LINE)
    by_rising_frequency = np.argsort(wavelengths_nm)[::-1]
    for index in by_rising_frequency:
        frequency_hz = speed_of_light / float(wavelengths_nm[index]) * 1e9
        lines += _lines_at(frequency_hz, s_matrix[index])
    return "\n".join(lines) + "\n"


def _lines_at(frequency_hz: float, matrix: np.ndarray) -> list[str]:
    """Return the lines of one matrix, row by row. Only the first starts with the frequency."""
    if len(matrix) == 2:
        # A two-port alone goes column by column, on one line.
        matrix = matrix.T.reshape(1, -1)
    lines = []
    line_start = repr(frequency_hz)
    for row in matrix.tolist():
        pairs = [f"{amplitude.real!r} {amplitude.imag!r}" for amplitude in row]
        for first in range(0, len(pairs), _PAIRS_PER_LINE):
            lines.append(" ".join([line_start, *pairs[first : first + _PAIRS_PER_LINE]]))
            line_start = ""
    return lines
