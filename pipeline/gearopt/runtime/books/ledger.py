"""The proved bounds. Every change goes to the journal before it takes effect, so no bound outlives its proof.

Once the journal is full, changes still take effect, as *unrecorded*. The bounds that it covers are kept beside them.
"""

import secrets
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from gearopt.numeric.evaluator import Evaluator, floats
from gearopt.numeric.native import LIMIT
from gearopt.problem.problem import Point
from gearopt.prover.engine import open_leaves, root_state
from gearopt.prover.frontier import FREE, READY, WAITING, Frontier, Rows
from gearopt.prover.messages import Part, RegionProof
from gearopt.rounding import down, up
from gearopt.runtime.books.budget import Caps
from gearopt.storage.compaction import Needs
from gearopt.storage.course import Course
from gearopt.storage.journal import CENTERS, ROOT, WHOLE, Record, Writer
from gearopt.storage.lemma import Lemma

_MOST_PAIRS = 2000
_FEWEST_ROWS, _MOST_ROWS = 200, 100_000
_UNRECORDED = {"unrecorded": True}

Header = dict[str, Any]


def center_records(proof: RegionProof, name: str, head: dict[str, Any]) -> list[Record]:
    """A centre's trees under a name that is new in the journal, then the claim that they prove."""
    trees = [
        replace(record, header=record.header | {"tree": f"{name}/{record.header['tree']}"}) for record in proof.records
    ]
    points = {"center": list(map(str, proof.center)), "point": list(map(str, proof.point or ()))}
    return [*trees, Record(head | {"name": name, "lower": proof.lower} | points)]


class Ledger:
    """Bounds here are on the maximised objective; `Result` turns them round for a minimisation."""

    def __init__(self, evaluator: Evaluator, epsilon: Fraction, frontier_bytes: int, folder: Path | None) -> None:
        self.evaluator, self.problem, self.epsilon = evaluator, evaluator.problem, epsilon
        root = root_state(evaluator.space, True)
        room = min(max(frontier_bytes // (2 * root.nbytes), _FEWEST_ROWS), _MOST_ROWS)
        self.frontier = Frontier(root, room, folder, deepens=True)
        self.writer: Writer | None = None
        self.caps = Caps(0, 0)
        self.recording = True
        self.lower = self._reach = -np.inf
        self.center: Point | None = None
        self.worst: Point | None = None
        self.lemmas: list[tuple[Lemma, float]] = []
        self.lifted: list[Header] = []  # of the lifted bounds on centres
        self.relaxed_upper = np.inf  # of the paper's delta-relaxed problem; never a bound on ours
        self.seconds = 0.0  # of earlier sittings
        self._course = Course()
        self._marked_pairs = 0
        self._best_center: Header | None = None
        self._recorded_center: Header | None = None
        self._best_bound = self._recorded_bound = np.inf  # upper bounds that stand beside the frontier's

    @property
    def upper(self) -> float:
        return min(self.frontier.bound, self._best_bound)

    @property
    def threshold(self) -> float:
        """The bound at which a leaf is closed. A certificate that lags must also reach the bound that was reported."""
        return min(self._reach, self._best_bound) if self._behind else self._reach

    @property
    def status(self) -> str:
        return self.status_of(self.center, self.lower, self.upper)

    @property
    def unfinished(self) -> bool:
        """Also while it records afresh what it has proved before."""
        return self.status == "stopped" or (self._behind and self._recorded_upper > max(self.upper, self.threshold))

    @property
    def certified(self) -> tuple[Point | None, Point | None, float, float]:
        """The centre, its worst point and the bounds that the journal proves."""
        if not (best := self._recorded_center):
            return None, None, -np.inf, self._recorded_upper
        return _point(best["center"]), _point(best["point"]), best["lower"], self._recorded_upper

    @property
    def covered(self) -> bool:
        return self._recorded_center == self._best_center and self._recorded_upper == self.upper

    @property
    def statistics(self) -> Counter[str]:
        return self._course.statistics

    @property
    def course(self) -> list[tuple[float, float]]:
        """The seconds and the gap."""
        return [(seconds, upper - lower) for seconds, lower, upper in self._course.points]

    def status_of(self, center: Point | None, lower: float, upper: float) -> str:
        if upper == -np.inf:
            return "infeasible"
        closed = center is not None and upper < np.inf and Fraction(up(upper)) - Fraction(down(lower)) <= self.epsilon
        return "optimal" if closed else "stopped"

    def count(self, **amounts: float) -> None:
        self.statistics.update(amounts)  # type: ignore[arg-type]

    def add_center(self, proof: RegionProof) -> bool:
        """Keeps a proved centre if it is better."""
        if proof.status != "proved" or proof.point is None or proof.lower <= self.lower:
            return False
        records = center_records(proof, secrets.token_hex(6), {"kind": "center"})
        recorded = not self.writer or self.writer.append(*records, cap=self.caps.centers)
        self._note(records[-1].header | ({} if recorded else _UNRECORDED))
        return True

    def add_part(self, rows: Rows, part: Part) -> None:
        frontier, taken = self.frontier, rows[: part.taken]
        level, top = frontier.aim(rows, -np.inf), float(frontier.limits[taken].max(initial=-np.inf))
        header = {"kind": "part", "tree": CENTERS, "roots": frontier.ids[taken].tolist(), "top": top}
        self._enter(Record(header | ({"level": level} if level > -np.inf else {}), part.packed))
        frontier.graft(rows, part)
        frontier.prune(self.threshold)

    def add_solver_bound(self, row: int, bound: float, lemmas: Iterable[Lemma]) -> None:
        header = {"kind": "solver", "tree": CENTERS, "leaf": int(self.frontier.ids[row]), "bound": bound}
        self._enter(Record(header | {"lemmas": [lemma.to_json() for lemma in lemmas]}))
        self.frontier.lower_limit(row, bound)

    def restart_tree(self) -> None:
        """The tree so far keeps proving its bound, until the new one does better."""
        self._enter(Record({"kind": "restart", "tree": CENTERS}))
        self._start_over()

    def add_whole_bound(self, bound: float, lemmas: Iterable[Lemma] = ()) -> None:
        how = {"quantified": True} if self.problem.fits_quantifier else {"lemmas": [m.to_json() for m in lemmas]}
        self._enter(Record({"kind": "solver", "tree": WHOLE, "leaf": ROOT, "bound": bound, **how}))

    def add_lifted(self, record: Record) -> None:
        self._enter(record)

    def add_lemma(self, lemma: Lemma, value: float) -> None:
        """For the paper's method, which would otherwise lose its work on `resume`."""
        self._enter(Record(_lemma_header(lemma, value)))

    def add_pair(self, center: Point, point: np.ndarray) -> None:
        """For the paper's figure: how far a counter-example lies from its candidate, and how much lower it is."""
        if len(self._course.pairs) < _MOST_PAIRS:
            around = np.where([v.environment for v in self.problem.variables], point, floats(center))
            peak, pit = self.evaluator.values(np.array([around, point]), floats(center), [self.problem.objective])[:, 0]
            self._course.pairs.append([float(f"{x:.5g}") for x in (np.linalg.norm(point - around), peak - pit)])

    def mark(self, seconds: float) -> None:
        """Notes the state of the run, and makes all that came before durable."""
        self._course.add_point(seconds, self.lower, self.upper)
        self._write(Record(self._mark(self._recorded_upper, self._course.pairs[self._marked_pairs :])))
        self._marked_pairs = len(self._course.pairs)
        if self.writer:
            self.writer.sync()

    def snapshot(self) -> Iterator[Record]:
        """Records from which `restore` rebuilds the present state."""
        notes = [self._summary(self._recorded_upper), self._recorded_center, *self.lifted]
        yield from (Record(header) for header in notes if header)
        yield from () if self.covered else self.unrecorded_notes()
        yield from (Record(_lemma_header(*entry)) for entry in self.lemmas)
        yield from self.frontier.records()

    def unrecorded_notes(self) -> list[Record]:
        headers = self._summary(self.upper), self._best_center
        return [Record(header | _UNRECORDED) for header in headers if header and header is not self._recorded_center]

    def needs(self) -> Needs:
        """Only while it is recording."""
        frontier, upper, best = self.frontier, self._recorded_upper, self._recorded_center
        size, name = self.writer.size if self.writer else 0, best["name"] if best else None
        low, high = min(frontier.closed, upper), frontier.bound
        return Needs(size, low, high, upper < high, name, Record(self._summary(upper)))

    def restore(self, headers: Iterable[Header], records: Iterable[Record], recorded: bool) -> None:
        """Rebuilds the state: the best centre first, since its threshold says which leaves are open."""
        self.recording = recorded
        for header in headers:
            self._note(header)
        for record in records:
            kind = record.header["kind"]
            if kind in ("frontier", "leaves"):
                self.frontier.load(record)
            elif kind == "restart":
                self._start_over()
            elif kind in ("part", "solver") and record.header["tree"] == CENTERS:
                self._replay(record)
        self.frontier.status[self.frontier.rows(WAITING)] = READY
        self.seconds = self._course.seconds
        self._marked_pairs = len(self._course.pairs)

    @property
    def _behind(self) -> bool:
        return self.recording and self._best_bound < self._recorded_bound

    @property
    def _recorded_upper(self) -> float:
        return min(self.frontier.bound if self.recording else np.inf, self._recorded_bound)

    def _mark(self, upper: float, pairs: list[list[float]]) -> Header:
        bounds = {"seconds": self._course.seconds, "lower": self.lower, "upper": upper}
        return {"kind": "mark", **bounds, "pairs": pairs, "statistics": dict(self.statistics)}

    def _summary(self, upper: float) -> Header:
        """A mark that stands for all earlier ones."""
        return self._mark(upper, self._course.pairs[: self._marked_pairs]) | {"points": list(self._course.points)}

    def _write(self, record: Record) -> None:
        """Each record may rest on the earlier ones, so the first that does not fit ends the recording."""
        if self.recording and self.writer and not self.writer.append(record, cap=self.caps.tree):
            self._know(self.frontier.bound, True)
            self.recording = False

    def _enter(self, record: Record) -> None:
        self._write(record)
        self._note(record.header if self.recording else record.header | _UNRECORDED)

    def _note(self, header: Header) -> None:
        """The effect of a record on all but the frontier."""
        kind, recorded = header["kind"], "unrecorded" not in header
        if kind == "center":
            self._set_center(header, recorded)
        elif kind == "lemma":
            self.lemmas.append((Lemma.from_json(header), header["value"]))
        elif kind == "mark":
            self._course.take(header)
            self._know(header["upper"], recorded)
        elif kind == "lifted" and header["tree"] == CENTERS:
            self.lifted.append(header)
            self._know(header["total"], recorded)
        elif header.get("tree") == WHOLE:
            self._know(header["bound"], recorded)

    def _know(self, upper: float, recorded: bool) -> None:
        self._best_bound = min(self._best_bound, upper)
        if recorded:
            self._recorded_bound = min(self._recorded_bound, upper)

    def _start_over(self) -> None:
        self._know(self.frontier.bound, self.recording)
        self.frontier.start_over()

    def _replay(self, record: Record) -> None:
        frontier, header = self.frontier, record.header
        names = np.array(header["roots"] if header["kind"] == "part" else [header["leaf"]], np.int64)
        rows = np.flatnonzero(np.isin(frontier.ids, names) & (frontier.status != FREE))
        if header["kind"] == "solver":
            for row in rows:
                frontier.lower_limit(int(row), header["bound"])
            return
        if not len(rows):
            frontier.parts += 1
            return
        # A root that today's threshold closes needs no subtree; a placeholder lets the stream be read past it.
        roots = np.zeros((len(names), frontier.states.shape[1]))
        place = {name: k for k, name in enumerate(names.tolist())}
        roots[:, LIMIT] = -np.inf
        roots[[place[name] for name in frontier.ids[rows].tolist()]] = frontier.states[rows]
        frontier.levels[rows] = header.get("level", -np.inf)
        part = open_leaves(self.evaluator.space, record.stream, roots, frontier.aim(rows, self.threshold), 4096)
        frontier.graft(rows, replace(part, taken=len(rows), packed=record.packed))

    def _set_center(self, header: Header, recorded: bool) -> None:
        lower, best = header["lower"], self._recorded_center
        if recorded and (not best or lower > best["lower"]):
            self._recorded_center = header
        if lower > self.lower or not self.center:
            self._best_center = header
            self.center, self.worst, self.lower = _point(header["center"]), _point(header["point"]), lower
            reach = down(Fraction(down(lower)) + self.epsilon)
            self._reach = float(np.nextafter(np.nextafter(reach, -np.inf), -np.inf))  # room to round a bound outward


def _point(texts: list[str]) -> Point:
    return tuple(map(Fraction, texts))


def _lemma_header(lemma: Lemma, value: float) -> Header:
    return {"kind": "lemma", "value": value, **lemma.to_json()}
