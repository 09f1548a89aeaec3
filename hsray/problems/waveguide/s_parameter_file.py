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

TOUCHSTONE_SIGN = (
    "Time is exp(+i w t), as in Touchstone and scikit-rf: a delay gives a falling phase.",
    "SAX and Lumerical take exp(-i w t): use the complex conjugate of S there.",
)


def touchstone_suffix(problem: Problem) -> str:
    if not isinstance(problem, WaveguideProblem):
        raise InputError(f"'{problem.settings.name}' has no ports, and so no S-parameters.")
    return f".s{problem.settings.port_count}p"


def touchstone_text(problem: Problem, design: Design) -> str:
    """By the finest solve, at the problem's wavelengths and at enough between them."""
    finest = problem.fine or problem
    assert isinstance(finest, WaveguideProblem)
    spectrum = finest.spectrum(design.pixels(finest.region))
    return format_spectrum(
        finest, spectrum, ["Phases refer to the design region's edges.", *TOUCHSTONE_SIGN]
    )


def format_spectrum(problem: WaveguideProblem, spectrum: Spectrum, notes: Sequence[str]) -> str:
    """Under comments that name the model and each port."""
    comments = [f"hsray: {problem.model}", "|S|^2 is a share of the power.", *notes]
    for number, port in enumerate(model_of(problem.settings).all_ports, start=1):
        if isinstance(port, Port):
            name = f"{port.side}_{port.offset_nm:g}nm_{port.polarization}{port.mode - 1}"
        else:
            name = f"fibre_{port.tilt_deg:g}deg_{port.polarization}"
        comments.append(f"Port[{number}] = {name}")
    return format_touchstone(spectrum.wavelengths_nm.tolist(), spectrum.scattering, comments)
