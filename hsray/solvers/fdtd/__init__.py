"""The 3D solver: finite differences in the time domain. docs/solver-3d.md derives the method.

Arrays are indexed [x, y, z], and the origin is the middle of the design region and of the core.
Lengths are in nm. The speed of light is 1, so a time is the distance that light goes in a vacuum,
in nm too, and an angular frequency is in 1 / nm.

A *level* is an index along z. A *place* is one component of the field in one cell: the four numbers
(component, x, y, z), where the components 0 to 5 are Ex, Ey, Ez, Hx, Hy and Hz.

The modules, in the order in which a solve uses them:

    slab            the device, its materials, and the accuracy that is asked for
    yee_grid        where the fields lie; `mesh` chooses the cells and the time step
    index_matching  small changes to the stack, by which the grid gives light its true phase
    averaging       from pixels to the inverse permittivity of each cell
    sections        the cross-sections of guides, whose modes `modes` solves
    ports           the vector that launches and reads a guide's mode; `fibre_port` has a fibre's
    bands           which wavelengths can share a pulse
    solver          which pulses to send for S and for its gradient; `port_symmetry` saves some
    sector          one pulse through the domain, shaped by `pulse` and ended by `settling`
    stepping        the time step in torch; `tuned` and `step_kernels` are its fast form for a CPU
    kernel_layout   how that form keeps its memory; `thread_counters` keeps its threads in step
    pml             the coefficients of the step's differences, with the absorber
    design_box      the fields in the design region, and the gradient that follows from them
"""
