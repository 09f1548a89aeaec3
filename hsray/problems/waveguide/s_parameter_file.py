"""A device's S-parameters as a Touchstone file."""

from collections.abc import Sequence

from hsray.errors import InputError
from hsray.formats.touchstone import format_touchstone
from hsray.geometry.design import Design
from hsray.problems.problem import Problem
from hsray.problems.scores import Spectrum
from hsray.problems.waveguide import WaveguideProblem
from hsray.problems.waveguide.description import Port
from hsray.problems.waveguide.waveguide_settings import model_of

#: The comments that tell a file's reader which sign its phases have.
TOUCHSTONE_SIGN = (
    "Time is exp(+i w t), as in Touchstone and scikit-rf: a delay gives a falling phase.",
    "SAX and Lumerical take exp(-i w t): use the complex conjugate of S there.",
)


def touchstone_suffix(problem: Problem) -> str:
    """Return the suffix of the problem's Touchstone file, like ".s2p".

    Raises:
        InputError: If the problem has no ports.
    """
    if not isinstance(problem, WaveguideProblem):
        raise InputError(f"'{problem.settings.name}' has no ports, and so no S-parameters.")
    return f".s{problem.settings.port_count}p"


def touchstone_text(problem: Problem, design: Design) -> str:
    """Solve a design by the finest model, and return its S-parameters as Touchstone text.

    Args:
        problem: A waveguide problem.
        design: A design in its region.

    Returns:
        The file's text, with S at the problem's wavelengths and at enough between them.
    """
    finest = problem.fine or problem
    assert isinstance(finest, WaveguideProblem)
    spectrum = finest.spectrum(design.pixels(finest.region))
    notes = ["Phases refer to the design region's edges.", *TOUCHSTONE_SIGN]
    return format_spectrum(finest, spectrum, notes)


def format_spectrum(problem: WaveguideProblem, spectrum: Spectrum, notes: Sequence[str]) -> str:
    """Return a spectrum as Touchstone text, under comments that name the model and each port.

    Args:
        problem: The problem whose model gave the spectrum.
        spectrum: All of S, shaped (wavelengths, ports, ports).
        notes: Further lines for the comments.
    """
    comments = [f"hsray: {problem.model}", "|S|^2 is a share of the power.", *notes]
    for number, port in enumerate(model_of(problem.settings).all_ports, start=1):
        if isinstance(port, Port):
            name = f"{port.side}_{port.offset_nm:g}nm_{port.polarization}{port.mode - 1}"
        else:
            name = f"fibre_{port.tilt_deg:g}deg_{port.polarization}"
        comments.append(f"Port[{number}] = {name}")
    return format_touchstone(spectrum.wavelengths_nm.tolist(), spectrum.scattering, comments)
