"""What lies round the design region, sized from the ports' modes and snapped to the grid."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from scipy.optimize import brentq

from hsray.problems.waveguide.description import SIDES, Device, Port
from hsray.problems.waveguide.slab import media_at, mode_indices

# In decay lengths of the mode's field. A window of d loses about exp(-2 d) of a straight guide's T.
_LEAST_DECAYS = 3.4
# Below the first, the default grows to the second. S is reciprocal to 1e-3 only from about five,
# but TM keeps ceviche-challenges' window wherever that gives the right powers.
_DECAYS = {"tm": (_LEAST_DECAYS, 4.5), "te": (6, 6), "slab": (4, 4)}
_LEAST_DECAYS_BETWEEN_GUIDES = 2.8
_MOST_PADDING_WAVELENGTHS = 12
# Thinner than this, the absorber reflects more than the monitors' own floor, whatever the mode.
_FEWEST_PML_CELLS = 8
#: In 2D, and in 3D.
FEWEST_CELLS_PER_WAVELENGTH = (4, 6)
_SLAB_DEFAULTS = {"guide_length_nm": 400.0, "pml_cells": 8}
_SNAPPED = ("guide_length_nm", "padding_nm", "source_offset_nm", "monitor_offset_nm")


def cells_per_wavelength(device: Device) -> float:
    """In the core, at the shortest wavelength."""
    nm, cell_nm = (
        min(device.wavelengths_nm),
        device.cell_nm if device.thickness_nm else device.grid_nm,
    )
    return nm / math.sqrt(device.permittivities(nm)[0]) / cell_nm


def is_resolved(device: Device) -> bool:
    """Whether its modes can be sought at all. If not, other checks say why."""
    media = media_at(device, max(device.wavelengths_nm))
    fewest = FEWEST_CELLS_PER_WAVELENGTH[bool(device.thickness_nm)]
    is_fine = fewest <= cells_per_wavelength(device) and (
        cells_per_wavelength(device) < 500 or not device.thickness_nm
    )
    return is_fine and media.core > max(media.top, media.bottom)


def guided_modes(device: Device, port: Port) -> int:
    """How many modes the port's guide carries at every wavelength; in 3D, up to the port's own."""
    if device.thickness_nm:
        return len(mode_indices(device, port)) if is_resolved(device) else port.mode
    return math.ceil(2 * _v_number(device, port) / math.pi)


def decay_length_nm(device: Device, port: Port) -> float:
    """Over which the mode's field falls by e in the cladding, at the longest wavelength.

    Mode m of a slab solves u = (m - 1) pi / 2 + arctan(r sqrt(V^2 - u^2) / u), and decays at
    sqrt(V^2 - u^2) over the half width. r is 1 for Ez, and the ratio of the permittivities for Hz.
    """
    if device.thickness_nm:
        nm, indices = max(device.wavelengths_nm), mode_indices(device, port)
        media = media_at(device, nm)
        return nm / (2 * math.pi * math.sqrt(indices[-1] ** 2 - max(media.top, media.bottom)))
    v, (core, cladding) = _v_number(device, port), device.permittivities(max(device.wavelengths_nm))
    ratio = core / cladding if device.polarization_of(port) == "te" else 1

    def mismatch(u: float) -> float:
        return u - (port.mode - 1) * math.pi / 2 - math.atan2(ratio * math.sqrt(v * v - u * u), u)

    u = brentq(mismatch, 0, v)
    return port.width_nm / 2 / max(math.sqrt(v * v - u * u), 1e-9)


def derived_surroundings(device: Device) -> dict[str, Any]:
    """The default of each length. It grows only where a mode needs it."""
    defaults = {key: field.default for key, field in type(device).model_fields.items()}
    if device.thickness_nm:
        defaults |= _SLAB_DEFAULTS
    derived: dict[str, Any] = {
        key: defaults[key] and _snapped(device, defaults[key]) for key in _SNAPPED
    }
    if "ports" not in device.model_fields_set:
        derived["ports"] = tuple(_on_grid(device, port) for port in device.ports)
    source_nm, monitor_nm = (
        getattr(device, key) if key in device.model_fields_set else derived[key]
        for key in ("source_offset_nm", "monitor_offset_nm")
    )
    ports_nm = source_nm + (monitor_nm or 5 * device.grid_nm)
    if derived["guide_length_nm"] <= ports_nm:
        derived["guide_length_nm"] = _snapped(device, ports_nm + defaults["guide_length_nm"])
    padding_nm, decay_nm = defaults["mode_padding_nm"], _longest_decay(device)[1]
    least, ample = _DECAYS[
        "slab" if device.thickness_nm else device.polarization_of(device.ports[0])
    ]
    if padding_nm < least * decay_nm:
        padding_nm = min(ample * decay_nm, _most_padding_nm(device))
    if device.thickness_nm:
        derived |= {"pml_cells": defaults["pml_cells"], "cladding_nm": _snapped(device, padding_nm)}
    gaps_nm = [gap for _, _, gap in guide_gaps(derived.get("ports", device.ports)) if gap > 0]
    return derived | {"mode_padding_nm": _snapped(device, min([padding_nm, *gaps_nm]))}


def surroundings_slips(device: Device) -> Iterator[str]:
    """Where no default can hold the modes."""
    if "mode_padding_nm" in device.model_fields_set:
        return
    index, decay_nm = _longest_decay(device)
    if _LEAST_DECAYS * decay_nm > _most_padding_nm(device):
        yield (
            f"ports.{index}: mode {device.ports[index].mode} is barely guided: it decays over "
            f"{decay_nm:.0f} nm of cladding. Widen the guide, or set mode_padding_nm yourself."
        )
    for first, second, gap_nm in guide_gaps(device.ports):
        if 0 < gap_nm < _LEAST_DECAYS_BETWEEN_GUIDES * decay_nm:
            yield (
                f"ports.{second}: the gap to port {first + 1} is {gap_nm:g} nm, across which their "
                f"modes couple; it should be {_LEAST_DECAYS * decay_nm:.0f} nm or more."
            )


def surroundings_cautions(device: Device) -> Iterator[str]:
    index, decay_nm = _longest_decay(device)
    if device.mode_padding_nm < _LEAST_DECAYS * decay_nm:
        yield (
            f"mode_padding_nm = {device.mode_padding_nm:g} cuts off the mode of port {index + 1}, "
            f"which needs {_LEAST_DECAYS * decay_nm:.0f} nm of cladding, so its powers are wrong."
        )
    if device.thickness_nm and device.cladding_nm < _LEAST_DECAYS * decay_nm:
        yield (
            f"cladding_nm = {device.cladding_nm:g} cuts off the mode of port {index + 1}, "
            f"which needs {_LEAST_DECAYS * decay_nm:.0f} nm, so its powers are wrong."
        )
    if device.pml_cells < _FEWEST_PML_CELLS:
        yield (
            f"pml_cells = {device.pml_cells} reflects light back into the device; "
            f"it should be {_FEWEST_PML_CELLS} or more."
        )


def guide_gaps(ports: tuple[Port, ...]) -> Iterator[tuple[int, int, float]]:
    """For each two guides on one side: their ports' places, and the cladding between, in nm."""
    for (first, a), (second, b) in itertools.combinations(enumerate(ports), 2):
        if a.side == b.side and a.guide != b.guide:
            yield first, second, abs(a.offset_nm - b.offset_nm) - (a.width_nm + b.width_nm) / 2


def _v_number(device: Device, port: Port) -> float:
    core, cladding = device.permittivities(max(device.wavelengths_nm))
    aperture = math.sqrt(max(0, core - cladding))
    return math.pi * port.width_nm * aperture / max(device.wavelengths_nm)


def _longest_decay(device: Device) -> tuple[int, float]:
    decays = {
        index: decay_length_nm(device, port)
        for index, port in enumerate(device.ports)
        if is_resolved(device) and port.mode <= guided_modes(device, port)
    }
    return max(decays.items(), key=lambda item: item[1], default=(0, 0.0))


def _most_padding_nm(device: Device) -> float:
    return _MOST_PADDING_WAVELENGTHS * max(device.wavelengths_nm)


def _snapped(device: Device, length_nm: float) -> float:
    cells = length_nm / device.grid_nm
    return float(
        length_nm if math.isclose(cells, round(cells)) else math.ceil(cells) * device.grid_nm
    )


def _on_grid(device: Device, port: Port) -> Port:
    """A preset's guide, moved towards the middle of its side until its edges lie on the grid."""
    to_end_nm = (device.size_nm[1 - SIDES[port.side][0]] - port.width_nm) / 2 - abs(port.offset_nm)
    if not port.offset_nm or to_end_nm < 0:
        return port
    shift_nm = math.copysign(_snapped(device, to_end_nm) - to_end_nm, port.offset_nm)
    return port.model_copy(update={"offset_nm": port.offset_nm - shift_nm})
