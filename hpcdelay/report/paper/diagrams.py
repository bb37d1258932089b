"""Sketches of the three networks of the main figure."""

from typing import Any, NamedTuple

from matplotlib.patches import ArrowStyle, FancyArrowPatch

from hpcdelay.common.figures import GREY, colour

_ARROW = ArrowStyle("-|>", head_length=5, head_width=2.5)
_BAR = ArrowStyle("|-|", widthA=0, widthB=4)
_NODE_RADIUS = 13  # points


class Link(NamedTuple):
    source: str
    target: str
    represses: bool = False
    is_delayed: bool = False
    bend: float = 0.0


class Diagram(NamedTuple):
    nodes: dict[str, tuple[float, float]]
    """Where each stands in the unit square."""
    links: list[Link]


_DIAGRAMS = {
    "feedback": Diagram(
        nodes={"gene": (0.15, 0.5), "X": (0.85, 0.5)},
        links=[Link("gene", "X", is_delayed=True, bend=-0.7), Link("X", "gene", bend=-0.7)],
    ),
    "phage": Diagram(
        nodes={"O": (0.5, 0.45), "A": (0.12, 0.85), "A₂": (0.12, 0.1), "B": (0.88, 0.85), "B₂": (0.88, 0.1)},
        links=[
            *(Link("O", monomer, is_delayed=True) for monomer in "AB"),
            *(Link(monomer, f"{monomer}₂") for monomer in "AB"),
            *(Link(f"{monomer}₂", "O") for monomer in "AB"),
        ],
    ),
    "toggle": Diagram(
        nodes={"X": (0.15, 0.5), "Y": (0.85, 0.5)},
        links=[Link(*pair, represses=True, is_delayed=True, bend=-0.7) for pair in (("X", "Y"), ("Y", "X"))],
    ),
}


def draw_diagram(axes: Any, model: str) -> None:
    diagram = _DIAGRAMS[model]
    for name, (x, y) in diagram.nodes.items():
        axes.plot(x, y, "o", markersize=2 * _NODE_RADIUS, color="#e8eef3", markeredgecolor=GREY, clip_on=False)
        axes.text(x, y, name, ha="center", va="center")
    for link in diagram.links:
        arrow = FancyArrowPatch(
            diagram.nodes[link.source],
            diagram.nodes[link.target],
            arrowstyle=_BAR if link.represses else _ARROW,
            connectionstyle=f"arc3,rad={link.bend}",
            shrinkA=_NODE_RADIUS,
            shrinkB=_NODE_RADIUS + 3,
            color=colour(1) if link.is_delayed else GREY,
            linewidth=2 if link.is_delayed else 1,
        )
        axes.add_patch(arrow)
    axes.set(xlim=(0, 1), ylim=(0, 1))
    axes.set_title(model, fontweight="bold")
    axes.set_axis_off()
