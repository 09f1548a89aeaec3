"""S-parameters as the text file that Lumerical INTERCONNECT's N-port element loads."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.constants import speed_of_light


class LumericalMode(NamedTuple):
    """One channel of S. Modes with the same `number` connect from port to port."""

    port: str
    side: str
    label: str
    number: int


def format_lumerical(
    wavelengths_nm: np.ndarray, s_matrix: np.ndarray, modes: Sequence[LumericalMode]
) -> str:
    """`s_matrix` is shaped (wavelengths, out, in), with time as exp(-i w t)."""
    lines = [*dict.fromkeys(f'["{mode.port}","{mode.side.upper()}"]' for mode in modes)]
    order = np.argsort(wavelengths_nm)[::-1]
    frequencies_hz = speed_of_light / wavelengths_nm[order] * 1e9
    for (source, entering), (port, leaving) in product(enumerate(modes), repeat=2):
        s = s_matrix[order, port, source]
        lines += [
            f'("{leaving.port}","{leaving.label}",{leaving.number},'
            f'"{entering.port}",{entering.number},"transmission")',
            f"({len(s)},3)",
        ]
        # INTERCONNECT takes the group delay from the phase's slope, so it must not wrap.
        rows = np.c_[frequencies_hz, abs(s), np.unwrap(np.angle(s))]
        lines += (" ".join(f"{value:.12e}" for value in row) for row in rows)
    return "\n".join(lines) + "\n"
