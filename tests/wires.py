"""Straight guides in 3D, whose right answers are known."""

import numpy as np

import hsray

SILICON = {"thickness_nm": 220, "core_index": 3.476, "cladding_index": 1.444}
MARGIN_NM = 200


def wire(length_nm=1000, width_nm=500, mode=1, **settings):
    """The problem, and the design in which the guide runs straight across its region."""
    ports = [{"side": side, "width_nm": width_nm, "mode": mode} for side in ("left", "right")]
    base = SILICON | {"wavelengths_nm": [1550], "rescore": False, "ports": ports}
    size_nm = [length_nm, width_nm + 2 * MARGIN_NM]
    problem = hsray.make_problem("waveguide", size_nm=size_nm, **base | settings)
    design, margin_px = np.zeros(problem.shape), round(MARGIN_NM / problem.pixel_nm)
    design[:, margin_px:-margin_px] = 1
    return problem, design


def through(problem, design, wavelengths_nm=None):
    """S21 at each wavelength."""
    return problem.s_matrix(design, wavelengths_nm)[:, 1, 0]
