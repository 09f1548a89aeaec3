"""A device's S-parameters as a Touchstone file."""

from hsray.errors import InputError
from hsray.files.touchstone import format_touchstone
from hsray.geometry.design import Design
from hsray.problems.base import Problem
from hsray.problems.waveguide import WaveguideProblem
from hsray.problems.waveguide.settings import model_of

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
    comments = [
        f"hsray: {finest.model}",
        "|S|^2 is a share of the power. Phases refer to the design region's edges.",
        *TOUCHSTONE_SIGN,
        *(
            f"Port[{number}] = {port.side}_{port.offset_nm:g}nm_{port.polarization}{port.mode - 1}"
            for number, port in enumerate(model_of(finest.settings).ports, start=1)
        ),
    ]
    if fibre := finest.settings.fibre:
        comments.append(f"Port[{finest.settings.port_count}] = fibre_{fibre.tilt_deg:g}deg")
    wavelengths_nm, scattering = finest.spectrum(design.pixels(finest.region))
    return format_touchstone(wavelengths_nm.tolist(), scattering, comments)
