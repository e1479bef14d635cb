"""The sections that show the function: a slice for each variable, and a heat map."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import exact_center, floats
from gearopt.problem.variable import Variable
from gearopt.report.drawing import BROKEN, INK, LIMIT, MUTED, PAPER, PROVED, SAMPLED, SMALL, TALL, draw, span_at_least
from gearopt.report.markup import Html, card, figure, legend, note, numbered, tag
from gearopt.report.samples.landscape import Cut, Landscape, axis_values, best_sample, by_influence, is_stepped
from gearopt.report.samples.worst import lowest_pit
from gearopt.report.subject import Subject

MOST_SLICES = 60
_BROKEN = "breaks a requirement or constraint"


@dataclass(frozen=True)
class View:
    """The cuts go through the point that `through` names. `order` has the most influential variable first."""

    subject: Subject
    landscape: Landscape
    through: str
    order: list[int]

    def holding(self) -> str:
        return f"at the {self.through}" + ", and the environment as at its worst point" * self.subject.has_environment


def view_of(subject: Subject) -> View:
    problem = subject.problem
    center = subject.center or subject.peak or exact_center(problem, best_sample(problem))
    through = subject.center_name if subject.center else "naive peak" if subject.peak else "best sample"
    landscape = Landscape(problem, center, (subject.worst or lowest_pit(problem, center)).point)
    return View(subject, landscape, through, by_influence(problem))


def slices(view: View) -> Html:
    subject, variables = view.subject, view.subject.problem.variables
    cuts = {i: view.landscape.line(i) for i in sorted(view.order[:MOST_SLICES])}
    every = np.concatenate([*(cut.height for cut in cuts.values()), [_level(subject)]])
    known = every[np.isfinite(every)]
    span = [known.min(), known.max()] if known.size else []
    if subject.data and (ends := subject.data.summary.outputs.get(subject.result.measured_goal())):
        span += ends
    figures = []
    for i, cut in cuts.items():
        name, paint = variables[i].name, partial(_paint_slice, view, i, cut, span)
        picture = draw(f"{subject.quantity} against {name}", SMALL, paint)
        figures.append(figure(picture, _caption(variables[i])))
    keys = {"curve": "sampled value", "center": view.through}
    keys |= {"region": "proved region", "level": "guarantee"} if subject.center else {"loose": "its region"}
    keys |= {"broken": _BROKEN} if any(cut.broken.any() for cut in cuts.values()) else {}
    keys |= {"peak-line": "naive peak's setting"} if subject.center and subject.peak else {}
    keys |= {"row": "measured row; darker is nearer to the slice"} if subject.data else {}
    fewer = f" These are the {len(cuts)} most influential of {len(variables)} variables." * (len(cuts) < len(variables))
    gaps = " A gap is where points do not count." * (known.size < sum(cut.height.size for cut in cuts.values()))
    said = f"Each slice shows {subject.quantity}, with the other settings {view.holding()}.{fewer}{gaps}"
    grid = tag("div", *figures, css="slices")
    return card("slices", "One variable at a time", "sampled", note(said), legend(keys), grid, wide=True)


def heat_map(view: View) -> Html | None:
    subject, variables = view.subject, view.subject.problem.variables
    moving = [i for i in view.order if len(axis_values(variables[i], 2)) > 1]
    if len(moving) < 2:
        return None
    i, j = moving[:2]
    cut, across, up = view.landscape.plane(i, j), variables[i].name, variables[j].name
    picture = draw(f"{subject.quantity} over {across} and {up}", TALL, partial(_paint_plane, view, i, j, cut))
    keys = {"box": f"{view.through} and its region"}
    keys |= {"peak": "naive peak, projected"} if subject.center and subject.peak else {}
    keys |= {"veil": _BROKEN} if cut.broken.any() else {}
    rest = f" Any other settings are {view.holding()}." * (len(variables) > 2)
    holes = " Blank points do not count." if np.isnan(cut.height).any() else ""
    said = f"The colour is {subject.quantity}; yellow is better.{rest}{holes}"
    captioned = figure(picture, _caption(variables[i]), _caption(variables[j]))
    return card("heat", "The two most influential variables", "sampled", note(said), legend(keys), captioned)


def _caption(v: Variable) -> str:
    return v.name + " (environment)" * v.environment + f": {numbered(v.choices)}" * bool(v.choices)


def _level(subject: Subject) -> float:
    """What the height is proved to reach on the region. A margin reaches zero."""
    return np.nan if subject.center is None else subject.result.guarantee or 0.0


def _paint_slice(view: View, i: int, cut: Cut, span: list[float], axes: Axes) -> None:
    subject, (x,), y = view.subject, cut.axes, cut.height
    v, (low, high), at = subject.problem.variables[i], view.landscape.box[i], view.landscape.anchor[i]
    if v.integer or (low == high and is_stepped(v) and len(x) > 1):
        reach = 0.15 * np.diff(x).min(initial=1.0 if v.integer else np.inf)
        low, high = low - reach, high + reach
    shade = PROVED if subject.center else MUTED
    axes.axvspan(low, high, facecolor=(shade, 0.16), edgecolor=(shade, 0.3), linewidth=0.6)
    axes.plot([low, high], [_level(subject)] * 2, color=PROVED, linewidth=2.2)
    if subject.data:
        rows = subject.data.near_slice(subject.problem, view.landscape.anchor, i, subject.result.measured_goal())
        _paint_rows(rows, axes)
    if is_stepped(v):
        for flags, color, marker in ((~cut.broken, SAMPLED, "o"), (cut.broken, BROKEN, "x")):
            axes.plot(x[flags], y[flags], marker, color=color, markersize=5 if len(x) < 40 else 2)
    else:
        touching = np.convolve(cut.broken, np.ones(3))[1:-1] > 0  # so that the two lines meet
        axes.plot(x, np.where(cut.broken, np.nan, y), color=SAMPLED, linewidth=1.7)
        axes.plot(x, np.where(touching, y, np.nan), color=BROKEN, linewidth=1.5, linestyle=":")
    if subject.center and subject.peak and not v.environment:
        axes.axvline(float(subject.peak[i]), color=MUTED, linewidth=1, linestyle="--")
    axes.plot(at, y[np.argmin(np.abs(x - at))], "o", color=INK, markeredgecolor=PAPER, markersize=6)
    axes.update_datalim([(end, height) for end in (x[0], x[-1]) for height in span])  # one scale for all slices
    axes.autoscale_view()
    if subject.result.objective:
        span_at_least(axes, subject.result.epsilon / 10)
    _tick_steps(view, i, axes, "xaxis")


def _paint_rows(rows: tuple[Floats, Floats, Floats] | None, axes: Axes) -> None:
    """Where the height is not a measured output, the rows are ticks along the axis."""
    if rows is not None:
        x, y, nearness = rows
        shades = (0.12 + 0.8 * nearness).tolist()
        if np.isnan(y).all():
            place = axes.get_xaxis_transform()
            axes.scatter(x, np.full(len(x), 0.03), 30, LIMIT, marker="|", transform=place).set_alpha(shades)
        else:
            axes.scatter(x, y, 9, LIMIT, linewidths=0).set_alpha(shades)


def _paint_plane(view: View, i: int, j: int, cut: Cut, axes: Axes) -> None:
    subject, landscape, edges = view.subject, view.landscape, [_edges(values) for values in cut.axes]
    colors = "viridis" if subject.problem.sign > 0 else "viridis_r"
    mesh = axes.pcolormesh(*edges, cut.height.T, cmap=colors, rasterized=True)
    veil = np.where(cut.broken.T, 1.0, np.nan)
    axes.pcolormesh(*edges, veil, cmap=ListedColormap([(0.55, 0.55, 0.58, 0.72)]), rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, fraction=0.12, pad=0.03, aspect=24).outline.set_visible(False)
    (left, right), (bottom, top) = landscape.box[[i, j]]
    halo = [withStroke(linewidth=3, foreground="black")]
    box = Rectangle((left, bottom), right - left, top - bottom, fill=False, edgecolor="white", path_effects=halo)
    axes.add_patch(box)
    marks = [(floats(subject.peak), "^", 8)] if subject.center and subject.peak else []
    for point, marker, size in (*marks, (landscape.anchor, "o", 5)):
        free = [subject.problem.variables[k].environment for k in (i, j)]
        x, y = np.where(free, landscape.anchor[[i, j]], point[[i, j]])
        axes.plot(x, y, marker, color="white", markeredgecolor="black", markersize=size, clip_on=False)
    axes.grid(False)
    _tick_steps(view, i, axes, "xaxis")
    _tick_steps(view, j, axes, "yaxis")


def _edges(values: Floats) -> Floats:
    """Of the cells around sorted values."""
    halves = np.diff(values) / 2
    return np.concatenate([[values[0] - halves[0]], (values[:-1] + values[1:]) / 2, [values[-1] + halves[-1]]])


def _tick_steps(view: View, i: int, axes: Axes, side: str) -> None:
    """Ticks stand on values that can be chosen, where those are far enough apart."""
    v, axis = view.subject.problem.variables[i], getattr(axes, side)
    if v.levels:
        axis.set_ticks(range(len(v.levels)), [f"{float(level):g}" for level in v.levels])
    elif len(v.grid) > 1 and np.diff(floats(v.grid)).min() > float(v.high - v.low) / 8:
        axis.set_ticks(floats(v.grid))
    elif v.integer:
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
