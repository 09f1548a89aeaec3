"""Meep's coupling of the free-form coupler, as `jobs/couplers/free_form.yaml` states it.

`/usr/bin/python3 benchmarks/meep_free_form.py SCRIPTS DESIGN.csv CELL_NM` needs Debian's
python3-meep. SCRIPTS is the folder of `meep_slab.py`, which traces the design's outline. Lengths
are in um, from the middle of the design region.
"""

import sys
from importlib import import_module
from typing import Any

import meep as mp
import numpy as np

WAVELENGTH, SILICON, OXIDE = 1.55, 3.476, 1.444
SIZE, THICKNESS, BOX, GUIDE = 4.0, 0.22, 2.0, 0.5
FIBRE_X, TILT, WAIST = 0.3, np.radians(7), 1.5
REACH, ABOVE, PML = 3.0, 0.5, 0.6


def beam(x: np.ndarray, y: np.ndarray, height: float) -> tuple[np.ndarray, np.ndarray]:
    """E and H of the rising Gaussian beam above its waist, each shaped (3, x, y)."""
    k = 2 * np.pi * OXIDE / WAVELENGTH
    u, v = np.meshgrid(*[np.linspace(-0.69, 0.69, 61)] * 2, indexing="ij")
    weights = np.exp(-((k * WAIST / 2) ** 2) * (u**2 + v**2)).ravel()
    w, cos, sin = np.sqrt(1 - u**2 - v**2), np.cos(TILT), np.sin(TILT)
    way = np.array([u * cos + w * sin, v, w * cos - u * sin]).reshape(3, -1)
    e = np.array([[0], [1], [0]]) - way * way[1]
    e = e / np.linalg.norm(e, axis=0) * weights * np.exp(1j * k * way[2] * height)
    along_x, along_y = (np.exp(1j * k * np.outer(*p)) for p in ((x - FIBRE_X, way[0]), (y, way[1])))
    h = OXIDE * np.cross(way, e, axis=0)
    return (along_x * e[:, None]) @ along_y.T, (along_x * h[:, None]) @ along_y.T


def simulation(scripts: str, design: np.ndarray, cell: float, guide: dict[str, Any]) -> Any:
    sys.path.append(scripts)
    silicon, oxide = mp.Medium(index=SILICON), mp.Medium(index=OXIDE)
    low, high = -THICKNESS / 2 - BOX - 0.2 - PML, THICKNESS / 2 + ABOVE + 0.2 + PML
    width, depth = (2 * cell * np.ceil(n / cell) for n in (REACH + PML, (high - low) / 2))
    floor = mp.Vector3(z=-THICKNESS / 2 - BOX - 1)
    geometry = [mp.Block(mp.Vector3(mp.inf, mp.inf, 2), center=floor, material=silicon)]
    ports, size = [(0, -1, GUIDE, 0, 1)], np.full(2, SIZE)
    for area, corners in import_module("meep_slab").outlines(design, size, ports, width / 2):
        half = THICKNESS / 2 if area > 0 else THICKNESS
        vertices = [mp.Vector3(x, y, -half) for x, y in corners]
        geometry.append(mp.Prism(vertices, 2 * half, material=silicon if area > 0 else oxide))
    pulse = mp.GaussianSource(1 / WAVELENGTH, fwidth=0.25 / WAVELENGTH)
    return mp.Simulation(
        mp.Vector3(width, width, depth),
        1 / cell,
        geometry=geometry,
        geometry_center=mp.Vector3(z=cell * round((high + low) / 2 / cell)),
        sources=[mp.EigenModeSource(pulse, eig_parity=mp.ODD_Y, **guide)],
        default_material=oxide,
        boundary_layers=[mp.PML(PML)],
        symmetries=[mp.Mirror(mp.Y, phase=-1)],
        subpixel_tol=1e-2,
        subpixel_maxeval=1000,
        Courant=0.55 * OXIDE,
    )


def main(scripts: str, design_file: str, cell_nm: str) -> None:
    mp.verbosity(0)
    cell, frequency = float(cell_nm) / 1000, 1 / WAVELENGTH

    def across_the_guide(x: float) -> dict[str, Any]:
        on_a_centre = cell * (round(x / cell) + 0.5)
        return {"center": mp.Vector3(on_a_centre), "size": mp.Vector3(0, 1.5, 1.4)}

    design = np.loadtxt(design_file, delimiter=",")
    run = simulation(scripts, design, cell, across_the_guide(-2.8))
    guide = run.add_mode_monitor([frequency], mp.ModeRegion(**across_the_guide(-2.5)))
    top = mp.Volume(mp.Vector3(z=THICKNESS / 2 + ABOVE), mp.Vector3(2 * REACH, 2 * REACH))
    fields = run.add_dft_fields([mp.Ex, mp.Ey, mp.Hx, mp.Hy], [frequency], where=top)
    run.run(until_after_sources=mp.stop_when_dft_decayed(1e-5, maximum_run_time=400))

    waves = run.get_eigenmode_coefficients(guide, [1], eig_parity=mp.ODD_Y).alpha[0, 0]
    ex, ey, hx, hy = (run.get_dft_array(fields, c, 0) for c in (mp.Ex, mp.Ey, mp.Hx, mp.Hy))
    x, y, _, areas = map(np.array, run.get_array_metadata(dft_cell=fields))
    e, h = (each.conj() for each in beam(x, y, ABOVE))
    overlap = np.sum(areas * (ex * h[1] - ey * h[0] + e[0] * hy - e[1] * hx)) / 2
    beam_power = np.sum(areas * (e[0] * h[1].conj() - e[1] * h[0].conj())).real
    entering, reflected = abs(waves) ** 2
    print(f"coupling {abs(overlap) ** 2 / beam_power / entering:.4f}")
    print(f"reflection {reflected / entering:.4f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
