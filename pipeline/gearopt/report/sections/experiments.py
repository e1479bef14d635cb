"""The sections on a run of `refine`: its experiments, and how its advice settled."""

import os
from collections import Counter
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gearopt.experiments.folder import is_refinement
from gearopt.experiments.record import MEASUREMENTS, Record, Trial
from gearopt.problem.variable import Variable
from gearopt.report.drawing import BROKEN, INK, SAMPLED, SMALL, draw
from gearopt.report.markup import Html, card, figure, legend, note, numbered, table, tag

_MOST_PICTURES = 12
_MOST_CAUSES = 8


def sections(run: str | os.PathLike[str]) -> list[Html]:
    if not is_refinement(run):
        return []
    record = Record.existing(run)
    return [_experiments(record), _settling(record)]


def _experiments(record: Record) -> Html:
    ended = record.ended
    causes = Counter(record.failures)
    said = f"{len(ended)} experiments, of which {causes.total() or 'none'} failed. {MEASUREMENTS} has every row."
    pictures = [_results(ended, name) for name in list(record.problem.outputs)[:_MOST_PICTURES]] if ended else []
    failures = table(("runs", "cause"), ((str(n), cause) for cause, n in causes.most_common(_MOST_CAUSES)))
    keys = legend({"center": "result"} | ({"broken": "failed"} if causes else {}))
    parts = note(said), keys, tag("div", *pictures, css="slices"), failures if causes else None
    return card("experiments", "The experiments", "measured", *parts, wide=True)


def _results(ended: list[Trial], name: str) -> Html:
    values = np.array([trial.output(name) for trial in ended])

    def paint(axes: Axes) -> None:
        axes.plot(np.arange(len(values)) + 1, values, "o", color=INK, markersize=2.5)
        for k in np.flatnonzero(np.isnan(values)).tolist():
            axes.axvline(k + 1, color=BROKEN, linewidth=1, linestyle=":")

    return _by_experiment(f"{name} in each experiment", paint, name)


def _settling(record: Record) -> Html:
    title, trials, problem = "How the advice settled", record.counted, record.problem
    advised = [(k, trial.advice) for k, trial in enumerate(trials, 1) if trial.advice]
    if not advised or not record.advice:
        return card("settling", title, "estimated", note("There is no advice before the first design ends."), wide=True)
    runs = [k for k, _ in advised]
    values = [np.nan if advice.value is None or advice.unmet else advice.value for _, advice in advised]

    def worst(axes: Axes) -> None:
        axes.step(runs, values, ".-", where="post", color=SAMPLED, linewidth=1.5, markersize=2)

    def setting(v: Variable) -> Html:
        def place(value: float | str) -> float:
            return float(v.read(value, v.name)) if v.choices else float(value)

        def paint(axes: Axes) -> None:
            tried = [place(trial.inputs[v.name]) for trial in trials]
            axes.plot(np.arange(len(trials)) + 1, tried, "o", color=INK, markersize=2, alpha=0.5)
            axes.step(runs, [place(a.center[v.name]) for _, a in advised], where="post", color=SAMPLED, linewidth=1.5)
            if v.integer:
                axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))

        up = f"{v.name} ({numbered(v.choices)})" if v.choices else v.name
        return _by_experiment(f"the advice on {v.name}", paint, up)

    pictures = [setting(v) for v in problem.variables if not v.environment][:_MOST_PICTURES]
    if np.isfinite(values).any():
        name = problem.spec.objective.expression if problem.spec.objective else "smallest scaled objective"
        pictures.insert(0, _by_experiment(title, worst, f"worst {name}"))
    said = note("What seemed best when each experiment was chosen. Lines that still jump call for a larger budget.")
    keys = legend({"curve": "the advice", "center": "an experiment"})
    last = tag("p", record.advice.described(problem)) if not record.proof else None
    return card("settling", title, "estimated", said, last, keys, tag("div", *pictures, css="slices"), wide=True)


def _by_experiment(label: str, paint: Callable[[Axes], None], up: str) -> Html:
    def counted(axes: Axes) -> None:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        paint(axes)

    return figure(draw(label, SMALL, counted), "experiment", up)
