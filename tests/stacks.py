"""Processes that several tests design on."""

OXIDE = {"substrate": 1.444, "cladding": 1.444}
NIOBATE = ["LiNbO3_o", "LiNbO3_e", "LiNbO3_o"]


def layer(thickness_nm, mask=None, material=3.476, **more):
    return {"material": material, "thickness_nm": thickness_nm, "mask": mask, **more}


def process(*layers, **more):
    return OXIDE | {"layers": list(layers), **more}


STRIP = process(layer(220, "core"))
RIB = process(layer(90), layer(130, "core"))
SLOPED = process(layer(220, "core", wall_deg=20), cladding=1.0)
SLOPED_RIB = process(layer(90), layer(130, "core", wall_deg=10))
NIOBATE_RIB = process(layer(200, None, NIOBATE), layer(200, "core", NIOBATE, wall_deg=13))
TWO_ETCHES = process(layer(90, "slab"), layer(130, "ridge"))
TWO_FILMS = process(layer(220, "si"), layer(80, None, 1.444), layer(400, "sin", 1.997))
