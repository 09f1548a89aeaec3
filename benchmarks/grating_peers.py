"""The same grating solved by fmmax and by torcwa, in double precision."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from hsray.problems.grating import GratingProblem
from hsray.problems.grating.losses import splitter_scores
from hsray.solvers.rcwa import Grating


def fmmax_solver(
    grating: Grating, with_reflection: bool = False, orders: np.ndarray | None = None
) -> Callable[..., Any]:
    """A JAX function from permittivities to the transmitted efficiency in `orders`.

    Those are by default the grating's own. `laurent` is fmmax's FFT formulation, and `vector` its
    JONES_DIRECT_FOURIER. With the reflection, the result has that as a first row. The function
    also takes a thickness.
    """
    import jax

    jax.config.update("jax_enable_x64", True)
    import fmmax
    import jax.numpy as jnp

    orders = grating.orders if orders is None else orders
    # fmmax wants the zeroth order first.
    by_radius = np.argsort((orders**2).sum(axis=1), kind="stable")
    expansion = fmmax.Expansion(basis_coefficients=orders[by_radius])
    periods = grating.periods_nm / grating.wavelength_nm
    formulation = {"laurent": "FFT", "vector": "JONES_DIRECT_FOURIER"}[grating.formulation]
    count = len(orders)

    def solve(permittivity: Any, thickness_nm: Any = grating.thickness_nm) -> Any:
        stack = [
            (0, [[grating.n_incident**2]]),
            *((nm, [[value]]) for nm, value in grating.films_before),
            (thickness_nm, permittivity),
            *((nm, [[value]]) for nm, value in grating.films_after),
            (0, [[grating.n_exit**2]]),
        ]
        layers = [
            fmmax.eigensolve_isotropic_media(
                wavelength=jnp.asarray(1.0),
                in_plane_wavevector=jnp.asarray(2 * np.pi * grating.tilt),
                primitive_lattice_vectors=fmmax.LatticeVectors(
                    periods[0] * fmmax.X, periods[1] * fmmax.Y
                ),
                permittivity=jnp.asarray(values, dtype=complex),
                expansion=expansion,
                formulation=fmmax.Formulation[formulation],
            )
            for _, values in stack
        ]
        thicknesses = [jnp.asarray(nm / grating.wavelength_nm) for nm, _ in stack]
        scattering = fmmax.stack_s_matrix(layers, thicknesses)
        # The amplitudes are those of Hx, then Hy. For s and for p, H is E turned by 90 degrees.
        ex, ey = grating.field_direction
        incident = jnp.zeros((2 * count, 1), complex).at[0].set(-ey).at[count].set(ex)
        power_in, power_back = fmmax.amplitude_poynting_flux(
            incident, scattering.s21 @ incident, layers[0]
        )
        power_out, _ = fmmax.amplitude_poynting_flux(
            scattering.s11 @ incident, 0 * incident, layers[-1]
        )
        powers = jnp.stack([-power_back, power_out]).reshape(2, 2, count).sum(axis=1)
        return (powers / power_in.sum())[np.s_[:] if with_reflection else 1][
            ..., np.argsort(by_radius)
        ]

    return solve


def target_places(problem: GratingProblem, orders: np.ndarray) -> np.ndarray:
    """Where each of the problem's targets lies in `orders`."""
    return (problem.targets[:, None] == orders).all(axis=2).argmax(axis=1)


def fmmax_scores(problem: GratingProblem, design: np.ndarray, terms: int) -> dict[str, float]:
    """As the public leaderboard scores a design: on fmmax's own circular expansion."""
    import fmmax
    import jax

    grating = replace(problem.settings.grating(), formulation="vector")
    period_x, period_y = grating.periods_nm
    lattice = fmmax.LatticeVectors(period_x * fmmax.X, period_y * fmmax.Y)
    expansion = fmmax.generate_expansion(lattice, terms, fmmax.Truncation.CIRCULAR)
    orders = np.array(expansion.basis_coefficients)
    solve = jax.jit(fmmax_solver(grating, orders=orders))
    transmitted = np.array(solve(problem.permittivity(design)))
    return splitter_scores(torch.from_numpy(transmitted[target_places(problem, orders)]))


def torcwa_efficiencies(
    permittivity: torch.Tensor, grating: Grating, reach: int, orders: np.ndarray
) -> torch.Tensor:
    """Transmission into `orders` by Laurent's rule. torcwa keeps the square -reach..reach."""
    import torcwa

    solver = torcwa.rcwa(
        freq=1 / grating.wavelength_nm,
        order=[reach, reach],
        L=[grating.period_nm] * 2,
        dtype=torch.complex128,
        device=permittivity.device,
    )
    solver.add_input_layer(eps=grating.n_incident**2)
    solver.add_output_layer(eps=grating.n_exit**2)
    solver.set_incident_angle(inc_ang=0, azi_ang=0)
    solver.add_layer(thickness=grating.thickness_nm, eps=permittivity)
    solver.solve_global_smatrix()
    source = "p" if grating.polarization == "x" else "s"
    amplitudes = [
        solver.S_parameters(orders=orders.tolist(), polarization=wave + source) for wave in "ps"
    ]
    return torch.stack(amplitudes).abs().square().sum(dim=0)
