"""Fill numba's cache by one step of each waveguide solver, so that later processes need not."""

import warnings

import hsray

_SMALL_2D = {"grid_nm": 40}
_SMALL_3D = {"thickness_nm": 220, "size_nm": [600, 600], "cell_nm": 60, "grid_nm": 20}


def main() -> None:
    """Take one step on a small bend in 2D, and on one in 3D."""
    warnings.simplefilter("ignore")
    for settings in [_SMALL_2D, _SMALL_3D]:
        hsray.optimize(hsray.make_problem("bend", rescore=False, **settings), steps=1)


if __name__ == "__main__":
    main()
