"""Reads one part of a proof tree and lists what must be shown for it to prove `goal <= target`.

Each cut gives two children that together cover their parent, and the walk goes on until it meets a claim that is
low enough. So the planes' boxes and the leaves left open cover the part's roots. docs/internals/certificate.md lists
the steps. Numbers stay packed as doubles, since unpacking them would take longer than checking them.
"""

import struct
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, isfinite
from typing import Any

from gearopt.checker.errors import Rejected
from gearopt.models.graph import Floats

CUT_BOX, CUT_NODE, WITNESS, FORGET, PLANE, BOUND, END = map(float, range(1, 8))
CENTER, FREE = 0, 1  # slots; the later ones are witnesses

CLAMP = struct.Struct("4d")  # node, at, above, strict

Box = bytes  # the cuts so far, low and high for each variable; a side is the allowed values between them
# A witness's positions and flags; the box on which its line was fixed, or nothing while it follows the present box;
# and the clamps on the slot's nodes.
Slot = tuple[bytes, Box, bytes]
State = tuple[Box, dict[int, Slot]]


@dataclass(slots=True)
class Plane:
    """A weighted sum of rows, as pairs of code and weight. It must be low enough on each of `leaves`."""

    box: Box
    slots: dict[int, Slot]
    rows: bytes
    leaves: list[Box]


def root_state(variables: int) -> State:
    return array("d", [-inf, inf] * variables).tobytes(), dict.fromkeys((CENTER, FREE), (b"", b"", b""))


def pairs(packed: bytes) -> Iterator[tuple[float, float]]:
    return struct.iter_unpack("2d", packed)


def walk(stream: Floats, roots: list[State | None], n: int, target: float) -> tuple[list[Plane], dict[int, State]]:
    """The planes that are needed, and the open leaves by their place in the stream.

    A root of None, like a box of None below, is settled already: its steps are only read past.
    """
    raw, at, planes, opened = stream.astype(float).tobytes(), 0, list[Plane](), dict[int, State]()
    steps = memoryview(raw).cast("d")
    stack: list[tuple[Any, ...]] = [(*(root or (None, None)), None) for root in reversed(roots)]
    while stack:
        box, slots, plane = stack.pop()
        while (step := steps[at]) != END:
            if step == BOUND:
                if steps[at + 1] <= target and box and plane:
                    plane.leaves.append(box)
                    box = None
                at += 2
            elif step == CUT_BOX:
                second = None
                if box:
                    box, second = _cut_box(box, steps[at + 1], steps[at + 2], raw[8 * at + 16 : 8 * at + 24])
                    if steps[at + 3]:
                        box, second = second, box
                stack.append((second, slots, plane))
                at += 4
            elif step == PLANE:
                start, at = at + 2, at + 2 + 2 * abs(int(steps[at + 1]))
                if box:
                    planes.append(plane := Plane(box, slots, raw[8 * start : 8 * at], []))
            elif step == CUT_NODE:
                slots, above = _cut_node(box, slots, *steps[at + 1 : at + 5]) if box else (None, None)
                stack.append((box, above, plane))
                at += 5
            elif step in (WITNESS, FORGET):
                slot, start, at = int(steps[at + 1]), at + 2, at + 2 + (2 * n if step == WITNESS else 0)
                if box:
                    slots = _set_witness(slots, slot, raw[8 * start : 8 * at])
            else:
                raise Rejected(f"a tree has the unknown step {step}")
        if box:
            opened[at] = box, slots
        at += 2
    if at != len(steps):
        raise Rejected("a part of a tree has steps left over")
    return [plane for plane in planes if plane.leaves], opened


def _cut_box(box: Box, variable: float, at: float, packed: bytes) -> tuple[Box, Box]:
    i = 16 * int(variable)
    low, high = struct.unpack("2d", box[i : i + 16]) if 0 <= i < len(box) else (inf, -inf)
    if not low < at < high:
        raise Rejected("a cut lies outside its box")
    return box[: i + 8] + packed + box[i + 16 :], box[:i] + packed + box[i + 8 :]


def _cut_node(
    box: Box, slots: dict[int, Slot], slot: float, node: float, at: float, strict: float
) -> tuple[dict[int, Slot], dict[int, Slot]]:
    """node < at and node >= at, or where not strict, node <= at and node > at."""
    if not isfinite(at):
        raise Rejected("a cut is not at a number")
    witness, anchor, clamps = slots[int(slot)]
    anchor = anchor or (witness and box)
    return (
        slots | {int(slot): (witness, anchor, clamps + CLAMP.pack(int(node), at, False, bool(strict)))},
        slots | {int(slot): (witness, anchor, clamps + CLAMP.pack(int(node), at, True, not strict))},
    )


def _set_witness(slots: dict[int, Slot], slot: int, witness: bytes) -> dict[int, Slot]:
    """The clamps on the slot's earlier witness go with it."""
    if slot <= FREE:
        raise Rejected("a witness takes a reserved slot")
    slots = slots | {slot: (witness, b"", b"")}
    if not witness:
        del slots[slot]
    return slots
