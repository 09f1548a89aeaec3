"""S-parameters as the text file that Lumerical INTERCONNECT's N-port element loads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.constants import speed_of_light


class LumericalMode(NamedTuple):
    """One channel of S: a mode at a port."""

    #: The port's name, which all its modes share.
    port: str
    #: The side of the element's symbol on which the port is drawn, such as "left".
    side: str
    #: The mode's name.
    label: str
    #: Modes with the same number connect from port to port.
    number: int


def format_lumerical(
    wavelengths_nm: np.ndarray, s_matrix: np.ndarray, modes: Sequence[LumericalMode]
) -> str:
    """Return the text of an N-port element's file.

    Args:
        wavelengths_nm: The wavelengths in vacuum, shaped (wavelengths,), in any order.
        s_matrix: Complex S, shaped (wavelengths, out, in), with time as exp(-i w t).
        modes: The mode of each row, and of each column, of S.

    Returns:
        A line for each port, and then a block for each pair of modes. A block's rows hold the
        rising frequency in Hz, the magnitude, and the phase in radians.
    """
    port_lines = [f'["{mode.port}","{mode.side.upper()}"]' for mode in modes]
    lines = list(dict.fromkeys(port_lines))
    by_rising_frequency = np.argsort(wavelengths_nm)[::-1]
    frequencies_hz = speed_of_light / wavelengths_nm[by_rising_frequency] * 1e9
    for in_index, entering in enumerate(modes):
        for out_index, leaving in enumerate(modes):
            amplitudes = s_matrix[by_rising_frequency, out_index, in_index]
            lines.append(
                f'("{leaving.port}","{leaving.label}",{leaving.number},'
                f'"{entering.port}",{entering.number},"transmission")'
            )
            lines.append(f"({len(amplitudes)},3)")
            # INTERCONNECT takes the group delay from the phase's slope, so it must not wrap.
            phases_rad = np.unwrap(np.angle(amplitudes))
            for row in np.column_stack([frequencies_hz, abs(amplitudes), phases_rad]):
                lines.append(" ".join(f"{value:.12e}" for value in row))
    return "\n".join(lines) + "\n"
