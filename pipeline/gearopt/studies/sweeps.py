"""Trade-offs: what tolerance costs, and what one objective costs in another."""

import os
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gearopt.errors import InputError
from gearopt.numeric.warmup import load_kernels
from gearopt.options import Options
from gearopt.problem.load import Source, load_problem
from gearopt.problem.points import exact_center_of
from gearopt.problem.questions import scaled
from gearopt.prover.messages import Prove
from gearopt.report.plots.curve import write_curve
from gearopt.result import INTERRUPTIONS, Result, Summarised, bound_cells, table
from gearopt.runtime.session import Listener, prepare
from gearopt.storage.folder import RunFolder
from gearopt.studies.objectives import at_least, only, scaled_epsilon, with_scales
from gearopt.studies.series import Series
from gearopt.studies.verification import prove_center
from gearopt.text import to_fraction, write_csv


@dataclass(frozen=True)
class Sweep(Summarised):
    """`results[i]` is the run at `values[i]` of `parameter`, and `runs[i]` its folder's name."""

    parameter: str
    objective: str
    values: list[float]
    results: list[Result]
    runs: list[str | None]
    complete: bool
    run_dir: Path | None = None

    def rows(self) -> list[list[str]]:
        names = next((list(result.center) for result in self.results if result.center), [])
        rows = [[self.parameter, "status", "lower", "upper", *names]]
        for value, result in zip(self.values, self.results, strict=True):
            bounds, center = bound_cells(result.lower, result.upper, result.epsilon), result.center_exact or {}
            rows.append([f"{value:.15g}", result.status, *bounds, *(center.get(name, "") for name in names)])
        return rows

    def __str__(self) -> str:
        return "\n".join([f"Proved bounds on the best worst case of {self.objective}:", *table(self.rows())])


def sweep(
    problem: Source,
    radius_scale: Iterable[object],
    *,
    objective: str | None = None,
    model: object = None,
    trust_pickle: bool = False,
    run_dir: str | os.PathLike[str] | None = None,
    progress: Listener | None = None,
    **options: Any,
) -> Sweep:
    """The optimum with all radii multiplied by each scale. The time limit is for the whole sweep."""
    start, chosen = time.monotonic(), Options().changed(options)
    scales = sorted({to_fraction(scale, "--radius-scale") for scale in radius_scale})
    if not scales or scales[0] < 0:
        raise InputError("--radius-scale: give scales of zero or more, such as 0,0.5,1,2")
    loaded = only(load_problem(problem, model=model, trust_pickle=trust_pickle), objective)
    problems = [scaled(loaded, scale) for scale in scales]
    start += load_kernels(loaded)
    series, results = Series(prepare(loaded, chosen), start, _folder(run_dir), progress), []
    for k, (scale, each) in enumerate(zip(scales, problems, strict=True)):
        results.append(series.run(each, f"scale-{float(scale):g}", series.options.epsilon, 1 / (len(scales) - k)))
        if results[-1].reason in INTERRUPTIONS:
            break
    text = loaded.spec.objective.expression if loaded.spec.objective else "the requirements"
    return _finished("radius scale", text, [float(scale) for scale in scales], results, series.folder)


def pareto(
    problem: Source,
    points: int = 5,
    *,
    model: object = None,
    trust_pickle: bool = False,
    run_dir: str | os.PathLike[str] | None = None,
    progress: Listener | None = None,
    **options: Any,
) -> Sweep:
    """The front of two objectives: the best first one, with the second held at each of `points` levels."""
    start, chosen = time.monotonic(), Options().changed(options)
    loaded = load_problem(problem, model=model, trust_pickle=trust_pickle)
    if len(loaded.objectives) != 2 or not 2 <= points <= 1000:
        raise InputError("--pareto needs a problem with two [objectives], and 2 to 1000 --points")
    start += load_kernels(loaded)
    loaded = with_scales(loaded)
    (first, gained), (second, held) = loaded.spec.objectives.items()
    epsilons = [scaled_epsilon(loaded, chosen) * entry.width for entry in (gained, held)]
    series = Series(prepare(loaded, chosen), start, _folder(run_dir), progress)
    parameter = f"{second} at {'most' if held.minimize else 'least'}"
    ends: list[Result] = []
    for name, epsilon in zip((second, first), reversed(epsilons), strict=True):
        ends.append(series.run(only(loaded, name), "end", epsilon, 1 / (points + 2 - len(ends))))
        if ends[-1].center_exact is None or ends[-1].reason in INTERRUPTIONS:
            return _finished(parameter, first, [], [], series.folder, ends[-1].status == "infeasible")
    centers = [exact_center_of(loaded, end.center_exact or {}) for end in ends]
    proving = replace(series.options, epsilon=epsilons[1])
    jobs = (Prove(center, max(series.seconds_left, 0.5)) for center in centers)
    high, low = (prove_center(loaded.aimed_at(second), proving, job).lower for job in jobs)
    resolution, levels, results = float(epsilons[1]), [], []
    if min(low, high) == float("-inf"):
        return _finished(parameter, first, [], [], series.folder, False)
    low, high = min(low, high) - resolution / 2, high - resolution / 2  # a requirement needs room to move
    spaced = (low + (high - low) * k / (points - 1) for k in range(points))
    texts = list(dict.fromkeys(at_least(held, level, resolution * 10) for level in spaced))
    series.warm.admissible = centers[0]
    for k, text in enumerate(texts):
        levels.append(float(text.rsplit(" ", 1)[1]))
        results.append(series.run(only(loaded, first, (text,)), f"point-{k + 1}", epsilons[0], 1 / (len(texts) - k)))
        if results[-1].reason in INTERRUPTIONS:
            break
    return _finished(parameter, first, levels, results, series.folder, len(results) == len(texts))


def _folder(run_dir: str | os.PathLike[str] | None) -> Path | None:
    return None if run_dir is None else RunFolder.new(run_dir).path


def _finished(
    parameter: str, objective: str, values: list[float], results: list[Result], folder: Path | None, whole: bool = True
) -> Sweep:
    complete = whole and len(values) == len(results) and all(result.status != "stopped" for result in results)
    runs = [result.run_dir.name if result.run_dir else None for result in results]
    found = Sweep(parameter, objective, values[: len(results)], results, runs, complete, folder)
    if folder:
        RunFolder(folder).write("sweep.json", found.to_json())
        write_csv(folder / "sweep.csv", found.rows())
        write_curve(folder / "sweep.png", parameter, objective, found.values, results)
    return found
