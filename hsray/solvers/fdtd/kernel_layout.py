"""How the compiled time step keeps a simulation in memory: all of it in one flat array.

A *row* is all cells of one x. Its memory is a *line* for each level in z; a line is a run of
*blocks* along y; and a block holds LANES cells of each of twelve arrays. Zeros lie round the rows,
and between the lines. The array, which is in single precision, holds in this order:

    the blocks                (rows + 2, levels, blocks + 1, 12, LANES)
    the coefficients along y  (blocks, COEFFICIENTS, LANES)
    the coefficients along x  (rows, COEFFICIENTS)
    the coefficients along z  (levels, LEVEL_COEFFICIENTS), and then some padding
    the PML's psi along x     (rows in the PML, levels, blocks, PSI_SIZE)
    the PML's psi along y     (rows, levels, blocks in the PML, PSI_SIZE)

All that the innermost loop touches lies in this one array. With more addresses than registers it
would run at half the speed, on a virtual machine that lets no load pass a store.
"""

from typing import NamedTuple

from hsray.solvers.simd import LANES

BLOCK_SIZE = 12 * LANES
#: Where each array starts in a block. The pair that a neighbouring row reads shares a cache line.
#: K is the inverse permittivity. The curl of H is kept only where K has an xy entry.
EY, EZ, HY, HZ, EX, HX, KX, KY, KZ, KXY, CURL_X, CURL_Y = range(0, BLOCK_SIZE, LANES)

#: The numbers that the PML keeps for a block along one axis: psi of two differences for the update
#: of H, and then of two for that of E.
PSI_SIZE = 4 * LANES
#: Where those for the update of E start among them.
E_PSI = PSI_SIZE // 2
#: Where psi along z starts in a block. It takes the place of K, which is uniform on such a level.
Z_PSI = KX

#: The coefficients of a place along an axis, as `pml.difference_coefficients` gives them.
COEFFICIENTS = 6
H_RATIO, H_DECAY, H_GAIN, E_RATIO, E_DECAY, E_GAIN = range(COEFFICIENTS)
#: A level's are followed by the Kxx, Kyy and Kzz of its background.
LEVEL_COEFFICIENTS = 9
LEVEL_KX, LEVEL_KY, LEVEL_KZ = range(COEFFICIENTS, LEVEL_COEFFICIENTS)

#: The columns of the table of tasks. A task takes some steps, and may record the fields after them.
FIRST_STEP, STEPS, RECORD = range(3)
#: The spacing of the tasks' counters, which keeps each on a cache line of its own.
COUNTER_STRIDE = 16


class Span(NamedTuple):
    """The extent of one axis and of two parts of it, in rows (x), blocks (y) or levels (z)."""

    size: int
    #: What lies clear of the PML.
    clear_start: int
    clear_stop: int
    #: The box in which K, the inverse permittivity, has an xy entry.
    box_start: int
    box_stop: int


class Layout(NamedTuple):
    """The three spans, and the index in the array at which each part after the blocks starts."""

    x: Span
    y: Span
    z: Span
    y_coefficients: int
    x_coefficients: int
    z_coefficients: int
    x_psi: int
    y_psi: int
