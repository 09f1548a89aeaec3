"""The same grating solved by fmmax and by torcwa, in double precision."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from hsray.solvers.rcwa import Grating, kept_orders


def fmmax_solver(grating: Grating) -> Callable[[Any], Any]:
    """A JAX function from permittivities to the transmitted efficiency in `kept_orders`.

    `laurent` is fmmax's FFT formulation, and `vector` its JONES_DIRECT_FOURIER.
    """
    import jax

    jax.config.update("jax_enable_x64", True)
    import fmmax
    import jax.numpy as jnp

    orders = kept_orders(grating.terms)
    # fmmax wants the zeroth order first.
    by_radius = np.argsort((orders**2).sum(axis=1), kind="stable")
    expansion = fmmax.Expansion(basis_coefficients=orders[by_radius])
    period = grating.period_nm / grating.wavelength_nm
    formulation = {"laurent": "FFT", "vector": "JONES_DIRECT_FOURIER"}[grating.formulation]
    count = len(orders)

    def transmitted(permittivity: Any) -> Any:
        entry, layer, exit_ = (
            fmmax.eigensolve_isotropic_media(
                wavelength=jnp.asarray(1.0),
                in_plane_wavevector=jnp.zeros(2),
                primitive_lattice_vectors=fmmax.LatticeVectors(period * fmmax.X, period * fmmax.Y),
                permittivity=jnp.asarray(values, dtype=complex),
                expansion=expansion,
                formulation=fmmax.Formulation[formulation],
            )
            for values in ([[grating.n_incident**2]], permittivity, [[grating.n_exit**2]])
        )
        thicknesses = jnp.asarray([0, grating.thickness_nm / grating.wavelength_nm, 0])
        scattering = fmmax.stack_s_matrix([entry, layer, exit_], list(thicknesses))
        # The amplitudes are those of Hx, then Hy.
        source = count if grating.polarization == "x" else 0
        incident = jnp.zeros((2 * count, 1), complex).at[source].set(1)
        none = jnp.zeros_like(incident)
        power_in, _ = fmmax.amplitude_poynting_flux(incident, none, entry)
        power_out, _ = fmmax.amplitude_poynting_flux(scattering.s11 @ incident, none, exit_)
        return (power_out.reshape(2, count).sum(axis=0) / power_in.sum())[np.argsort(by_radius)]

    return transmitted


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
