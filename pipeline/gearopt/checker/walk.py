"""Reads a proof tree and lists what must be shown for it to prove `goal <= target`.

Each cut gives two children that together cover their parent, and the walk goes on until it meets a claim that is
low enough. So the obligations cover the whole domain, or the walk fails. The steps are listed in docs/certificate.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from math import inf, isfinite
from typing import Any, NamedTuple

from gearopt.checker.forms import Rejected
from gearopt.proof.journal import ROOT, Record, leaf_id

CUT_BOX, CUT_NODE, WITNESS, FORGET, PLANE, BOUND, END = range(1, 8)
CENTER, FREE = 0, 1  # slots; the later ones are witnesses

Box = tuple[tuple[float, float], ...]  # the cuts so far; a side is the allowed values between them


class Witness(NamedTuple):
    """`anchor` is the box on which its line was fixed, or None while it follows the present box."""

    positions: tuple[float, ...]
    still: tuple[float, ...]
    anchor: Box | None = None


class Clamp(NamedTuple):
    slot: int
    node: int
    at: float
    above: bool
    strict: bool


class State(NamedTuple):
    box: Box
    witnesses: dict[int, Witness]
    clamps: tuple[Clamp, ...]


@dataclass
class Plane:
    """A weighted sum of rows at `state`, which must be low enough on each of `boxes`."""

    state: State
    rows: list[tuple[int, float]]
    boxes: list[Box] = field(default_factory=list)


@dataclass(frozen=True)
class SolverLeaf:
    box: Box
    bound: float
    lemmas: list[Any]
    quantified: bool


class Walk:
    def __init__(self, variables: int, target: Fraction | float) -> None:
        self._n, self._target = variables, target
        self._root = State(((-inf, inf),) * variables, {}, ())
        self._open, self._parts = {ROOT: self._root}, 0

    def take(self, record: Record) -> Iterator[Plane | SolverLeaf]:
        header = record.header
        if header["kind"] == "restart":  # a new tree must cover it all, unless the old one has done so
            self._open = {ROOT: self._root} if self._open else {}
            return
        if header["kind"] == "solver":
            if header["bound"] <= self._target and header["leaf"] in self._open:
                yield SolverLeaf(
                    self._open.pop(header["leaf"]).box,
                    header["bound"],
                    header.get("lemmas", []),
                    "quantified" in header,
                )
            return
        stream, at, planes = record.stream.tolist(), 0, list[Plane]()
        for root in header["roots"]:
            at = self._subtree(stream, at, self._open.pop(root, None), planes)
        if at != len(stream):
            raise Rejected("a part of a tree has steps left over")
        self._parts += 1
        yield from (plane for plane in planes if plane.boxes)

    def finish(self) -> None:
        if self._open:
            raise Rejected(f"{len(self._open)} leaves have no proof of the claimed bound")

    def _subtree(self, stream: list[float], at: int, root: State | None, planes: list[Plane]) -> int:
        """A state of None is a node that is settled already; its steps are only read past."""
        stack: list[tuple[State | None, Plane | None]] = [(root, None)]
        while stack:
            (state, plane), step = stack.pop(), stream[at]
            size = {CUT_BOX: 4, CUT_NODE: 5, WITNESS: 2 + 2 * self._n}.get(int(step), 2)
            size += 2 * abs(int(stream[at + 1])) if step == PLANE else 0
            fields, place, at = stream[at + 1 : at + size], at, at + size
            if step in (CUT_BOX, CUT_NODE):
                children = (
                    [None, None] if state is None else (_cut_box if step == CUT_BOX else _cut_node)(state, *fields)
                )
                stack += [(child, plane) for child in reversed(children)]
            elif step == END:
                if state:
                    self._open[leaf_id(self._parts, place)] = state
            elif step not in (WITNESS, FORGET, PLANE, BOUND):
                raise Rejected(f"a tree has the unknown step {step}")
            elif state is None:
                stack.append((None, None))
            elif step == PLANE:
                planes.append(Plane(state, list(zip(map(int, fields[1::2]), fields[2::2], strict=True))))
                stack.append((state, planes[-1]))
            elif step == BOUND and plane and fields[0] <= self._target:
                plane.boxes.append(state.box)
                stack.append((None, None))
            else:
                stack.append((state if step == BOUND else self._set_witness(state, fields), plane))
        return at

    def _set_witness(self, state: State, fields: list[float]) -> State:
        """The clamps on the slot's earlier witness go with it."""
        slot = int(fields[0])
        witnesses = {other: witness for other, witness in state.witnesses.items() if other != slot}
        if len(fields) > 1:
            witnesses[slot] = witness = Witness(tuple(fields[1 : 1 + self._n]), tuple(fields[1 + self._n :]))
            if not all(still or 0 <= t <= 1 for t, still in zip(witness.positions, witness.still, strict=True)):
                raise Rejected("a witness lies outside its region")
        if slot <= FREE:
            raise Rejected("a witness takes a reserved slot")
        return State(state.box, witnesses, tuple(clamp for clamp in state.clamps if clamp.slot != slot))


def _cut_box(state: State, variable: float, at: float, upper_first: float) -> list[State | None]:
    i, (low, high) = int(variable), state.box[int(variable)]
    if i < 0 or not low < at < high:
        raise Rejected("a cut lies outside its box")
    sides = [(at, high), (low, at)] if upper_first else [(low, at), (at, high)]
    return [state._replace(box=(*state.box[:i], side, *state.box[i + 1 :])) for side in sides]


def _cut_node(state: State, slot: float, node: float, at: float, strict: float) -> list[State | None]:
    """node < at and node >= at, or where not strict, node <= at and node > at."""
    witnesses = state.witnesses
    if not isfinite(at):
        raise Rejected("a cut is not at a number")
    if int(slot) > FREE and witnesses[int(slot)].anchor is None:
        witnesses = witnesses | {int(slot): witnesses[int(slot)]._replace(anchor=state.box)}
    clamps = (Clamp(int(slot), int(node), at, above, bool(strict) != above) for above in (False, True))
    return [State(state.box, witnesses, (*state.clamps, clamp)) for clamp in clamps]
