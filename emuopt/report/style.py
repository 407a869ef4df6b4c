"""What the figures share."""

from typing import Any

from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY, GREY = "#cc79a7", "#56b4e9", "#777777"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)


def literal(text: str, longest: int = 36) -> str:
    """A user's name as a label: matplotlib would read dollar signs as mathematics."""
    text = text if len(text) <= longest else text[: longest - 1] + "\N{HORIZONTAL ELLIPSIS}"
    return text.replace("$", r"\$")


def legend_above(ax: Axes, handles: Any = None, columns: int = 4) -> None:
    """Given the lines, it keeps labels that start with an underscore, which matplotlib drops."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    labels = [f"\N{ZERO WIDTH SPACE}{handle.get_label()}" for handle in handles]
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}
    ax.legend(handles, labels, ncols=columns, fontsize="small", columnspacing=1.2, **place)
