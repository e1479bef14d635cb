"""Matplotlib figures as inline SVG whose colours follow the page's style sheet. No user's text goes into them."""

import io
import re
from collections.abc import Callable

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gearopt.report.markup import Html, tag

# Stand-ins that `draw` replaces by the style sheet's variables.
INK, MUTED, LINE, PAPER, PROVED, SAMPLED, BROKEN, LIMIT = _STAND_INS = [f"#0a0b0{k}" for k in range(8)]
_VARIABLES = ("ink", "muted", "line", "paper", "proved", "sampled", "broken", "limit")
SMALL, LARGE, TALL = (3.5, 2.0), (4.4, 2.5), (4.4, 3.3)  # inches; text stays legible at a phone's width
_LEFT, _BOTTOM, _RIGHT, _TOP = 0.5, 0.24, 0.14, 0.16
_DIGIT = 0.08  # inches
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 9,
    "text.color": MUTED,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "ytick.minor.size": 0,
    "axes.edgecolor": LINE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-3, 5),
    "grid.color": LINE,
    "grid.linewidth": 0.5,
    "lines.markersize": 4,
}


def draw(label: str, size: tuple[float, float], paint: Callable[[Axes], None]) -> Html:
    """`label` describes the picture to a screen reader, and keeps its ids apart from those of other pictures."""
    (width, height), text = size, io.StringIO()
    with style.context(["default", _STYLE | {"svg.hashsalt": label}]):
        figure = Figure(figsize=size)
        axes = figure.add_subplot()
        figure.subplots_adjust(_LEFT / width, _BOTTOM / height, 1 - _RIGHT / width, 1 - _TOP / height)
        axes.locator_params(nbins=5)
        paint(axes)
        longest = max((len(tick.get_text()) for tick in axes.get_yticklabels()), default=0)
        figure.subplots_adjust(left=max(_LEFT, _DIGIT * (longest + 1)) / width)  # far cheaper than a layout engine
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", transparent=True, dpi=160, metadata=metadata)
    inner = text.getvalue().partition("<svg")[2].partition(">")[2].rpartition("</svg>")[0]
    inner = re.sub(r'(?<=<g) id="[^"]*"|<style.*?</style>', "", inner)
    for stand_in, variable in zip(_STAND_INS, _VARIABLES, strict=True):
        inner = inner.replace(f": {stand_in}", f": var(--{variable})")
    box = f"0 0 {72 * width:g} {72 * height:g}"
    return tag("svg", Html(re.sub(r"\s+", " ", inner)), viewBox=box, role="img", aria_label=label)


def span_at_least(axes: Axes, height: float) -> None:
    """Keeps a difference far below epsilon, such as a rounding term, from filling the picture."""
    low, high = axes.get_ylim()
    if high - low < height:
        axes.set_ylim((low + high - height) / 2, (low + high + height) / 2)
