"""Draws the manual's picture of a device's region, ports, axes and stack.

`python -m tools.publish_geometry` writes docs/results/geometry.png.
"""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Circle, Polygon, Rectangle

from hsray.analysis.plots import style

_OXIDE, _REGION = "#dfe8f1", "#f6ead0"
_MIDDLE: dict[str, Any] = {"ha": "center", "va": "center"}


def _span(axes: Axes, start: Any, end: Any, text: str, place: Any, **look: Any) -> None:
    arrow = {"arrowstyle": "<->", "lw": 0.9, "shrinkA": 0, "shrinkB": 0, "color": style.BLUE}
    axes.annotate("", start, end, arrowprops=arrow)
    axes.text(*place, text, color=style.BLUE, family="monospace", size=8.5, **_MIDDLE | look)


def _axes_at(axes: Axes, x: float, y: float, upright: str) -> None:
    for (across, up), name in (((0.6, 0), "x"), ((0, 0.6), upright)):
        axes.annotate("", (x + across, y + up), (x, y), arrowprops={"arrowstyle": "->", "lw": 0.9})
        axes.text(x + 1.25 * across, y + 1.25 * up, name, **_MIDDLE)


def _from_above(axes: Axes) -> None:
    axes.add_patch(Rectangle((0, 0), 4, 3, fc=_REGION, ec=style.GRAY))
    axes.text(2, 2.2, "design region", **_MIDDLE)
    for number, (x, y) in enumerate(((-1.2, 1.25), (4, 0.45), (4, 2.05)), start=1):
        axes.add_patch(Rectangle((x, y), 1.2, 0.5, fc=style.INK))
        axes.text(x + 0.6, y + 0.25, f"port {number}", color="white", **_MIDDLE)
    for side, x, y in (
        ("left", 0.3, 2.6),
        ("right", 3.6, 2.75),
        ("top", 2, 2.8),
        ("bottom", 2, 0.2),
    ):
        axes.text(x, y, side, color=style.GRAY, family="monospace", size=8.5, **_MIDDLE)
    axes.plot([0, 5.6], [1.5, 1.5], ":", color=style.GRAY, lw=0.8)
    axes.add_patch(Circle((0, 0), 0.06, fc=style.VERMILION))
    axes.text(-0.15, 0, "a layout's\norigin", color=style.VERMILION, ha="right", va="center")
    _span(axes, (0, -0.3), (4, -0.3), "size_nm", (2, -0.52))
    _span(axes, (-1.35, 1.25), (-1.35, 1.75), "width_nm", (-0.9, 2))
    _span(axes, (5.4, 1.5), (5.4, 2.3), "offset_nm", (5.5, 1.9), ha="left")
    _axes_at(axes, -1.3, 2.7, "y")
    axes.set(xlim=(-1.7, 6.9), ylim=(-0.8, 3.7), title="From above")


def _from_the_side(axes: Axes) -> None:
    axes.add_patch(Rectangle((0, -0.6), 5, 0.6, fc=style.GRAY))
    axes.add_patch(Rectangle((0, 0), 5, 3.5, fc=_OXIDE))
    axes.add_patch(Rectangle((0, 1), 5, 0.3, fc=style.INK))
    for start, end in ((0, 1.3), (1.7, 2.1), (2.5, 2.9), (3.3, 3.7), (4.1, 5)):
        axes.add_patch(Rectangle((start, 1.3), end - start, 0.25, fc=style.INK))
    cone = [(1.6, 1.55), (3.6, 1.55), (4.1, 3.5), (2.1, 3.5)]
    axes.add_patch(Polygon(cone, fc=style.BLUE, alpha=0.15, lw=0))
    axes.plot([2.6, 2.6], [1.55, 3.3], ":", color=style.GRAY, lw=0.8)
    axes.plot([2.6, 3.05], [1.55, 3.3], color=style.BLUE, lw=0.9)
    _span(axes, (2.6, 3.05), (2.99, 3.05), "fibre.tilt_deg", (3.15, 2.95), ha="left")
    _span(axes, (1.3, 1.85), (2.6, 1.85), "fibre.x_nm", (1.75, 2.1))
    names = (-0.3, "substrate"), (0.5, "layers.0"), (1.12, "layers.1"), (1.46, "layers.2, masked")
    for z, name in (*names, (2.3, "cladding")):
        axes.text(5.15, z, name, family="monospace", size=8.5, va="center")
    _axes_at(axes, 0.25, 2.5, "z")
    axes.set(xlim=(-0.2, 7.6), ylim=(-0.8, 3.7), title="From the side, under a fibre")


if __name__ == "__main__":
    with style.styled():
        figure, (panels,) = style.panels(1, 2, 3.2)
        for axes, draw in zip(panels, (_from_above, _from_the_side), strict=True):
            draw(axes)
            axes.set_aspect("equal")
            axes.set_axis_off()
        figure.savefig("docs/results/geometry.png", dpi=130)
