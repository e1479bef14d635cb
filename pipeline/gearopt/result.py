"""What a run returns."""

import html
import math
import re
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from gearopt.rounding import shown, shown_region

FORMAT = 1
UNFINISHED = "it is running, or was killed"
OUT_OF_TIME = "the time limit was reached"
INTERRUPTIONS = ("interrupted", "terminated")  # the reasons after Ctrl-C and SIGTERM
EXIT_CODES = {"optimal": 0, "infeasible": 1, "stopped": 3}


class Summarised:
    """A frozen record that prints in words, shows in a notebook, and goes to JSON."""

    def to_json(self) -> dict[str, Any]:
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "run_dir"}  # type: ignore[arg-type]
        return {"format": FORMAT, **{name: _plain(value) for name, value in values.items()}}

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.to_json() if isinstance(value, Summarised) else value


def table(rows: list[list[str]], indent: str = "  ") -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [indent + "  ".join(cell.ljust(w) for cell, w in zip(row, widths, strict=True)).rstrip() for row in rows]


def bound_cells(lower: float | None, upper: float | None, resolution: float) -> list[str]:
    """For a table: rounded outward, and blank where unknown."""
    return ["" if x is None else shown(x, resolution, upward) for x, upward in ((lower, False), (upper, True))]


def guaranteed(sense: str, bound: float, resolution: float) -> str:
    """A guarantee in words, rounded so that it still holds."""
    maximize = sense == "maximize"
    return f"at {'least' if maximize else 'most'} {shown(bound, resolution, not maximize)}"


@dataclass(frozen=True)
class Result(Summarised):
    """lower <= optimum <= upper is proved, and None means not known. See docs/api.md for the other fields."""

    status: str
    lower: float | None = None
    upper: float | None = None
    center: dict[str, float] | None = None
    seconds: float = 0.0
    center_exact: dict[str, str] | None = None
    region: dict[str, list[float]] | None = None
    worst_point: dict[str, float] | None = None
    objective: str | None = None
    sense: str = "maximize"
    epsilon: float = 0.0
    require: list[str] = field(default_factory=list)
    method: str = "tree"
    solver: str = "z3"
    relaxed_bound: float | None = None
    reason: str | None = None
    warnings: list[str] = field(default_factory=list)
    objectives: dict[str, dict[str, Any]] | None = None
    statistics: dict[str, float] = field(default_factory=dict, repr=False)
    run_dir: Path | None = None
    center_labels: dict[str, str] | None = None
    device_estimate: dict[str, Any] | None = None
    checked: bool = False
    certified: dict[str, Any] | None = None
    objective_estimates: dict[str, dict[str, float]] | None = None
    require_chance: float | None = None
    spreads: dict[str, str] | None = None
    best_row: dict[str, Any] | None = None
    nearest_rows: list[dict[str, Any]] = field(default_factory=list)
    no_advice: str | None = None
    outlook: dict[str, Any] | None = None

    @staticmethod
    def from_json(content: dict[str, Any], run_dir: Path | None = None) -> "Result":
        known = {f.name for f in fields(Result)} - {"run_dir"}
        return Result(**{name: value for name, value in content.items() if name in known}, run_dir=run_dir)

    @property
    def guarantee(self) -> float | None:
        """The bound that holds on the whole region of `center`."""
        return self.lower if self.sense == "maximize" else self.upper

    def headline(self) -> str:
        if self.status == "infeasible":
            return f"Proved in {self.seconds:.1f} s: no setting is admissible."
        if self.status == "stopped":
            return f"Stopped after {self.seconds:.1f} s: {self.reason}."
        if self.objective is None and not self.objectives:
            return f"Found a safe setting in {self.seconds:.1f} s."
        return (
            f"Proved {'balanced' if self.objectives else 'optimal'} to within {self.epsilon:g} in {self.seconds:.1f} s."
        )

    def settings(self) -> list[list[str]]:
        rows = [["setting", "value", "may drift over"]]
        for name, (low, high) in (self.region or {}).items():
            rows.append([name, self._value(name), shown_region(low, high)])
        return rows

    def _value(self, name: str) -> str:
        return (self.center_labels or {}).get(name) or (self.center_exact or {})[name]

    def rows(self) -> list[list[str]]:
        """The advice beside the best and the nearest measurements: a column for each, under a row of titles."""
        titles = {row["line"]: ("near", row) for row in self.nearest_rows if not self.no_advice}
        if self.best_row:
            line = self.best_row["line"]
            titles = {line: ("best", self.best_row)} | {k: entry for k, entry in titles.items() if k != line}
        if not titles:
            return []
        measured = [row["inputs"] | row["outputs"] for _, row in titles.values()]
        rows = [["measured", *(f"{title} (line {line})" for line, (title, _) in titles.items())]]
        rows += [
            [name, *(x if isinstance(x := row[name], str) else f"{x:.6g}" for row in measured)] for name in measured[0]
        ]
        if self.center and not self.no_advice:
            cells = ["advice", *(self._value(name) if name in self.center else "" for name in measured[0])]
            rows = [[*row, cell] for row, cell in zip(rows, cells, strict=True)]
        return rows

    def evidence(self) -> list[str]:
        """What is estimated of the device, in words."""
        estimates = self.objective_estimates or ({"": self.device_estimate} if self.device_estimate else {})
        said = [
            f"Estimated, not proved: on the device, the worst {name or self.measured_goal()} in this region is "
            f"{_between(estimate['low'], estimate['high'])} ({estimate['level']:.0%} interval)."
            for name, estimate in estimates.items()
        ]
        if self.require_chance is not None:
            chance = "over 95%" if self.require_chance > 0.95 else f"about {5 * round(20 * self.require_chance)}%"
            said.append(
                f"Estimated, not proved: the chance that the device meets the requirements throughout is {chance}."
            )
        return said

    def measured_goal(self) -> str:
        """The output, where the objective is one with its uncertainty counted against it."""
        words = (self.objective or "").replace("`", "")
        plain = (
            name
            for spread, name in (self.spreads or {}).items()
            if re.fullmatch(rf"{re.escape(name)} [-+] ([\d.]+\*)?{re.escape(spread)}", words)
        )
        return next(plain, words if words.isidentifier() else "value of the objective")

    def sentences(self) -> list[str]:
        """What is proved, in words."""
        maximize, said = self.sense == "maximize", []
        claims = [
            f"{name} is {guaranteed(o['sense'], o['guarantee'], o['resolution'])}"
            for name, o in (self.objectives or {}).items()
        ]
        if self.objective and self.guarantee is not None and not self.objectives:
            claims.append(f"{self.objective} is {guaranteed(self.sense, self.guarantee, self.epsilon)}")
        if self.center is not None:
            said.append(f"Everywhere in this region, {', and '.join([*claims, *self.require])}.")
        elif self.status == "stopped":
            said.append("No setting has been proved yet.")
        best = self.upper if maximize else self.lower
        if best is not None:
            what = "a smallest scaled objective of " if self.objectives else ""
            beyond = f"{'more' if maximize else 'less'} than {shown(best, self.epsilon, maximize)}"
            said.append(f"No setting can guarantee {what}{beyond}.")
        if self.spreads and self.center is not None:
            spread, name = next(iter(self.spreads.items()))
            said.append(
                f"That is proved of the model, where {name} is a prediction and {spread} its standard deviation."
            )
        if self.checked:
            said.append("The certificate was checked.")
        if self.certified:
            low, high = ("unknown" if (x := self.certified.get(key)) is None else x for key in ("lower", "upper"))
            said.append(
                f"The disk limit was reached: the certificate covers only {low} <= optimum <= {high}; "
                "resume with a higher --disk-limit to record the rest."
            )
        return said

    def prospects(self) -> list[str]:
        """What more time would bring a stopped run, in words."""
        if not self.outlook:
            return []
        gap, earlier, since = (self.outlook[key] for key in ("gap", "earlier_gap", "earlier_seconds"))
        enough = f"--epsilon {shown(gap, 100 * gap, True)} is met already."
        if earlier < 1.01 * gap:
            return [f"The gap has stayed at {gap:.2g} since {since:.0f} s, so more time may not close it. {enough}"]
        needed, later = self.outlook["seconds_to_epsilon"], self.outlook["gap_in_tenfold_time"]
        end = "is out of reach" if needed is None else f"needs about {_duration(needed)} more"
        return [
            f"The gap fell from {earlier:.2g} to {gap:.2g} since {since:.0f} s. At that pace (an estimate), ten times "
            f"as long would leave about {later:.2g}, and epsilon {self.epsilon:g} {end}. {enough}"
        ]

    def _parts(self) -> list[str | list[list[str]]]:
        """The summary's lines and tables. The optimum of a model of noise is not shown, lest it be acted on."""
        warnings = [f"Warning: {text}" for text in self.warnings]
        if self.no_advice:
            return [
                f"No advice: {self.no_advice}.",
                self.rows(),
                f"About the model alone: {self.headline()}",
                *warnings,
            ]
        settings = self.settings() if self.center else []
        return [
            self.headline(),
            settings,
            *self.sentences(),
            *self.prospects(),
            *self.evidence(),
            self.rows(),
            *warnings,
        ]

    def __str__(self) -> str:
        parts = (part if isinstance(part, str) else "\n".join(["", *table(part), ""]) for part in self._parts() if part)
        return "\n".join(parts).rstrip()

    def _repr_html_(self) -> str:
        head, *rest = (
            html.escape(part) if isinstance(part, str) else _html_table(part) for part in self._parts() if part
        )
        body = "".join(part if part.startswith("<") else f"<p>{part}</p>" for part in rest)
        return f"<div><p><strong>{head}</strong></p>{body}</div>"


def _html_table(rows: list[list[str]]) -> str:
    tagged = (("td" if k else "th", row) for k, row in enumerate(rows))
    lines = ("".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) for tag, row in tagged)
    return "<table><tr>" + "</tr><tr>".join(lines) + "</tr></table>"


def _duration(seconds: float) -> str:
    units = ((86400, "days"), (3600, "hours"), (60, "minutes"))
    size, unit = next((pair for pair in units if seconds >= 2 * pair[0]), (1, "s"))
    return f"{math.ceil(seconds / size)} {unit}"


def _between(low: float, high: float) -> str:
    resolution = 10 * (high - low) or abs(high) or 1.0
    return f"between {shown(low, resolution, False)} and {shown(high, resolution, True)}"


@dataclass(frozen=True)
class Progress:
    """A look at a run in progress. Its bounds are already in the journal.

    In a study of several runs, `part` names the one that the bounds belong to.
    """

    lower: float | None
    upper: float | None
    epsilon: float
    seconds: float
    boxes_per_second: float
    open_boxes: int
    memory_bytes: int
    stages: dict[str, str]
    part: str = ""

    def __str__(self) -> str:
        low, high = -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper
        bounds = f"[{shown(low, self.epsilon, False)}, {shown(high, self.epsilon, True)}]"
        rate = f"  {self.boxes_per_second:,.0f} boxes/s" if self.boxes_per_second else ""
        part = f"{self.part}: " if self.part else ""
        return f"{self.seconds:7.1f} s  {part}{bounds}  gap {high - low:.3g} (goal {self.epsilon:g}){rate}"
