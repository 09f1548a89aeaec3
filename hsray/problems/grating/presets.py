"""The ready gratings."""

from typing import Any

from hsray.materials import Index
from hsray.problems.grating.losses import LossName
from hsray.problems.grating.settings import (
    GratingSettings,
    Period,
    Pixels,
    Polarization,
    Wavelength,
)
from hsray.problems.grating.targets import TargetOrders
from hsray.settings import with_default
from hsray.solvers.rcwa import Formulation, GratingSymmetry

_FIELDS = GratingSettings.model_fields


class DoeSettings(GratingSettings):
    """The paper's diffractive element: 89 even beams, up to 70 degrees off the axis."""


class Splitter7x7Settings(GratingSettings):
    """The public 7 x 7 splitter benchmark of invrs-gym, which leaves the thickness free."""

    period_nm: Period = with_default(_FIELDS["period_nm"], 7200)
    wavelength_nm: Wavelength = with_default(_FIELDS["wavelength_nm"], 632.8)
    thickness_nm: float = with_default(_FIELDS["thickness_nm"], 730)
    n_material: Index = with_default(_FIELDS["n_material"], 1.46)
    n_incident: Index = with_default(_FIELDS["n_incident"], 1)
    n_exit: Index = with_default(_FIELDS["n_exit"], 1.46)
    polarization: Polarization = with_default(_FIELDS["polarization"], "y")
    pixels: Pixels = with_default(_FIELDS["pixels"], 180)
    target_orders: TargetOrders = with_default(_FIELDS["target_orders"], "7x7")
    symmetry: GratingSymmetry = with_default(_FIELDS["symmetry"], "none")
    terms: int = with_default(_FIELDS["terms"], 800)
    formulation: Formulation = with_default(_FIELDS["formulation"], "vector")
    loss: LossName = with_default(_FIELDS["loss"], "balanced")

    def run_defaults(self) -> dict[str, Any]:
        return {"projection": "hypercube", "beta": 300, "sigma": 8, "optimizer": "lbfgs"}


class MetagratingSettings(GratingSettings):
    """The public metagrating benchmark of invrs-gym: silicon that deflects by 50 degrees."""

    period_nm: Period = with_default(_FIELDS["period_nm"], (1370.678, 525.0))
    wavelength_nm: Wavelength = with_default(_FIELDS["wavelength_nm"], 1050)
    thickness_nm: float = with_default(_FIELDS["thickness_nm"], 325)
    n_material: Index = with_default(_FIELDS["n_material"], 3.45)
    n_incident: Index = with_default(_FIELDS["n_incident"], 1.45)
    pixels: Pixels = with_default(_FIELDS["pixels"], (118, 45))
    target_orders: TargetOrders = with_default(_FIELDS["target_orders"], ((1, 0),))
    symmetry: GratingSymmetry = with_default(_FIELDS["symmetry"], "mirror_y")
    terms: int = with_default(_FIELDS["terms"], 400)
    formulation: Formulation = with_default(_FIELDS["formulation"], "vector")
    loss: LossName = with_default(_FIELDS["loss"], "balanced")

    def run_defaults(self) -> dict[str, Any]:
        return {"sigma": 4, "optimizer": "lbfgs", "beta": 10}
