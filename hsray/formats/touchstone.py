"""S-parameters as a Touchstone 1.1 file, which circuit simulators read."""

from collections.abc import Sequence

import numpy as np
from scipy.constants import speed_of_light

_PAIRS_PER_LINE = 4


def format_touchstone(
    wavelengths_nm: Sequence[float], s_matrix: np.ndarray, comments: Sequence[str]
) -> str:
    """`s_matrix` is shaped (wavelengths, ports out, ports in)."""
    # The format wants a reference resistance, which means nothing for optical modes.
    lines = [*(f"! {comment}" for comment in comments), "# Hz S RI R 50"]
    for at in np.argsort(wavelengths_nm)[::-1]:
        # A two-port alone goes column by column, on one line.
        rows = [s_matrix[at].T.ravel()] if len(s_matrix[at]) == 2 else s_matrix[at]
        start = repr(speed_of_light / float(wavelengths_nm[at]) * 1e9)
        for row in rows:
            for first in range(0, len(row), _PAIRS_PER_LINE):
                pairs = (f"{s.real!r} {s.imag!r}" for s in row[first:][:_PAIRS_PER_LINE].tolist())
                lines.append(" ".join([start, *pairs]))
                start = ""
    return "\n".join(lines) + "\n"
