"""The ready-made gratings: the paper's element, and two public benchmarks."""

from hsray.problems.grating.grating_settings import GratingSettings
from hsray.problems.problem_settings import preset

DoeSettings = preset(
    GratingSettings,
    "DoeSettings",
    "The paper's diffractive element: 89 even beams, up to 70 degrees off the axis.",
    RUN_DEFAULTS={"beta": 10, "sigma": 1.5, "optimizer": "lbfgs"},
)

Splitter7x7Settings = preset(
    GratingSettings,
    "Splitter7x7Settings",
    "The public 7 x 7 splitter benchmark of invrs-gym, which leaves the thickness free.",
    formulation="vector",
    loss="balanced",
    period_nm=7200,
    wavelength_nm=632.8,
    thickness_nm=730,
    n_material=1.46,
    n_incident=1,
    n_exit=1.46,
    polarization="y",
    pixels=180,
    target_orders="7x7",
    symmetry="none",
    terms=800,
    RUN_DEFAULTS={"projection": "hypercube", "beta": 300, "sigma": 8, "optimizer": "lbfgs"},
)

MetagratingSettings = preset(
    GratingSettings,
    "MetagratingSettings",
    "The public metagrating benchmark of invrs-gym: silicon that deflects by 50 degrees.",
    formulation="vector",
    loss="balanced",
    period_nm=(1370.678, 525.0),
    wavelength_nm=1050,
    thickness_nm=325,
    n_material=3.45,
    n_incident=1.45,
    pixels=(118, 45),
    target_orders=((1, 0),),
    symmetry="mirror_y",
    terms=400,
    RUN_DEFAULTS={"sigma": 4, "optimizer": "lbfgs", "beta": 10},
)
