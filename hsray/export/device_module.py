"""This device for gdsfactory and for SAX. It reads the files beside it, and needs no hsray.

The ports are named o1, o2 and so on, or like o2@TE1 in SAX if a guide has several modes. Lengths
are in micrometres, and time goes as exp(-i w t).
"""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

_HERE = Path(__file__)


@cache
def data() -> Any:
    """Return the device's pins, its corners, its targets and its scores."""
    return json.loads(_HERE.with_suffix(".json").read_text(encoding="utf-8"))


def cross_section(port: str = "o1") -> Any:
    """Return the cross-section of the guide at a port, to route with."""
    import gdsfactory as gf

    try:
        gf.get_active_pdk()
    except ValueError:
        gf.gpdk.PDK.activate()
    sections = [gf.Section(**section) for section in data()["pins"][port]["sections"]]
    return gf.CrossSection(sections=tuple(sections), radius=10)


@cache
def component() -> Any:
    """Return the layout, with a port on each guide's pin."""
    import gdsfactory as gf

    sections = {port: cross_section(port) for port in data()["pins"]}
    cell = gf.import_gds(_HERE.with_suffix(".gds"))
    for port, pin in data()["pins"].items():
        cell.add_port(
            port,
            cross_section=sections[port],
            center=tuple(pin["center"]),
            orientation=pin["orientation"],
        )
    cell.info["model"] = data()["name"]
    return cell


def models(corner: str = "as_drawn") -> dict[str, Callable[..., Any]]:
    """Return models for `sax.circuit`: the device, and as `straight` its first port's guide.

    `corner` is one of `data()["corners"]`. Outside the solved band, both give NaN.
    """
    import jax.numpy as jnp

    corner_data = data()["corners"][corner]
    sax_ports = data()["sax_ports"]
    middle_um = data()["wavelength_nm"] / 1000
    # Beside the wavelengths, the file has a spectrum for each path, named like "o1@0,o2@0".
    spectra = dict(np.load(_HERE.parent / f"{corner_data['files']}.npz"))
    band_um = spectra.pop("wavelengths")
    sampled_um, sampled_indices = np.array(corner_data["effective_indices"]["o1"])
    effective_indices = np.interp(band_um, sampled_um, sampled_indices)

    def interpolated(wl: Any, values: np.ndarray) -> Any:
        # The band's own ends must not fall outside it by rounding.
        is_inside = (wl >= band_um[0] - 1e-6) & (wl <= band_um[-1] + 1e-6)
        return jnp.where(is_inside, jnp.interp(wl, band_um, values), jnp.nan)

    def device(wl: Any = middle_um) -> dict[tuple[str, str], Any]:
        scattering = {}
        for path, spectrum in spectra.items():
            port_in, port_out = path.split(",")
            scattering[sax_ports[port_in], sax_ports[port_out]] = interpolated(wl, spectrum)
        return scattering

    def straight(wl: Any = middle_um, length: float = 10.0) -> dict[tuple[str, str], Any]:
        transmission = jnp.exp(2j * jnp.pi * interpolated(wl, effective_indices) * length / wl)
        first = next(iter(sax_ports.values()))
        second = first.replace("o1", "o2")
        return {(first, second): transmission, (second, first): transmission}

    return {data()["name"]: device, "straight": straight}
