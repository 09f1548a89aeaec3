"""Grating couplers for tests."""

import numpy as np

import hsray
from hsray.geometry.teeth import Teeth

SILICON, OXIDE = 3.476, 1.444


def process_of(*layers, box_nm=2000, rule_nm=100, **keys):
    """Each layer of silicon is its thickness and its mask, from the bottom up."""
    film = [{"material": SILICON, "thickness_nm": nm, "mask": mask} for nm, mask in layers]
    masks = {mask: {"width_nm": rule_nm} for _, mask in layers if mask}
    box = {"material": OXIDE, "thickness_nm": box_nm}
    return {"substrate": SILICON, "cladding": OXIDE, "layers": [box, *film], "masks": masks} | keys


SHALLOW = process_of((150, None), (70, "shallow"), box_nm=1000)
TWO_DEPTHS = process_of((110, "deep"), (110, "shallow"), box_nm=1000)
SMALL = {
    "process": SHALLOW,
    "length_nm": 5000,
    "fibre": {"diameter_nm": 4000},
    "cell_nm": 50,
    "rescore": False,
}


def coupler(**keys):
    """A short one under a small spot, which solves in milliseconds."""
    return hsray.make_problem("grating_coupler", **SMALL | keys)


def teeth_of(problem, **trenches_nm):
    edges_nm = {mask: np.ravel(each).astype(float) for mask, each in trenches_nm.items()}
    return Teeth(problem.region, {mask: edges_nm[mask] for mask in problem.region.masks})


def even_trenches_nm(period_nm=620, width_nm=300, count=7):
    return [(n * period_nm, n * period_nm + width_nm) for n in range(count)]
