"""The mirrors and turns that a device has, and what they do to its ports."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsray.solvers.fdtd.mesh import Parity
from hsray.solvers.fdtd.slab import Slab

_ROUNDING = 1e-12
_SAME_MODE = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class Operation:
    """A mirror or a turn that takes the ports into each other."""

    #: The 2 x 2 matrix on (x, y).
    matrix: np.ndarray
    #: Takes the amplitudes of incoming waves to those of their images: a signed permutation.
    on_ports: np.ndarray

    def keeps(self, design: np.ndarray) -> bool:
        moved = design if self.matrix[0, 0] else design.swapaxes(-2, -1)
        moved = np.flip(moved, tuple((np.flatnonzero(self.matrix.sum(axis=1) < 0) - 2).tolist()))
        return moved.shape == design.shape and abs(moved - design).max() <= _ROUNDING


def operations(
    slab: Slab, profiles: Sequence[np.ndarray], matrices: Sequence[np.ndarray]
) -> list[Operation]:
    """Those of `matrices` that take each port's mode to that of a port, or to minus that."""
    found = []
    for g in matrices:
        on_ports = np.zeros((len(profiles),) * 2)
        if slab.beam:
            on_ports[-1, -1] = slab.beam.parity_under(g)
        for number, port in enumerate(slab.ports):
            turn = int(g[:, 1 - port.guide.axis].sum())
            moved = replace(port, strips=tuple(strip.image(g) for strip in port.strips))
            if moved not in slab.ports:
                continue
            other = slab.ports.index(moved)
            turned, theirs = profiles[number][::turn], profiles[other]
            if len(turned) == len(theirs) and abs(overlap := turned @ theirs) > _SAME_MODE:
                # A mirror turns Hz over, and leaves Ez.
                handedness = round(np.linalg.det(g)) if port.polarization == "te" else 1
                on_ports[other, number] = np.sign(overlap) * handedness
        if on_ports.any(axis=0).all():
            found.append(Operation(g, on_ports))
    return found


def parities(group: Sequence[Operation], incoming: np.ndarray) -> tuple[Parity, Parity]:
    """For x and y: the parity of waves (wavelengths, ports) under that mirror, or 0 if none."""
    found = [0, 0]
    for operation in group:
        (flipped,) = np.nonzero(np.diag(operation.matrix) < 0)
        if len(flipped) != 1:
            continue
        for parity in (1, -1):
            # Rounding in single precision leaves a trace of the other parity.
            if (
                abs(incoming @ operation.on_ports.T - parity * incoming).max()
                < 1e-4 * abs(incoming).max()
            ):
                found[flipped[0]] = parity
    return found[0], found[1]
