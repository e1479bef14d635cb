"""The Bayesian optimiser's search space, and its memory of the points that it has used."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

SLOTS = 1 << 27  # bits of memory for used points: 16 MB
SPARSE_SLOTS = 1 << 14  # up to here a set is smaller than the bits, and cheaper to make


@dataclass(frozen=True)
class Axis:
    """A closed interval: all of it, its whole numbers, or the values of `grid` that lie in it."""

    low: float
    high: float
    integer: bool = False
    grid: tuple[float, ...] = ()


class Space:
    """Maps points to and from the unit cube of the axes that have more than one value.

    `size` counts the points; it is None where an axis is continuous.
    """

    def __init__(self, axes: Sequence[Axis]) -> None:
        self._grids: dict[int, Floats] = {}
        self._counts: list[int | None] = []
        ends = []
        for i, axis in enumerate(axes):
            low, high = float(axis.low), float(axis.high)
            if not -math.inf < low <= high < math.inf:
                raise ValueError(f"an axis must be a finite interval, not {axis}")
            count = 1 if low == high else None
            if axis.grid:
                values = sorted({float(value) for value in axis.grid if low <= value <= high})
                count = len(values)
                if values:
                    self._grids[i], low, high = np.array(values), values[0], values[-1]
            elif axis.integer:
                low, high = float(math.ceil(low)), float(math.floor(high))
                count = int(high) - int(low) + 1
            ends.append((low, high))
            self._counts.append(count)
        self._low, self._high = np.array(ends, dtype=np.float64).reshape(-1, 2).T
        self._whole = [i for i, axis in enumerate(axes) if axis.integer and not axis.grid]
        self._free = np.flatnonzero(self._low < self._high)
        self._start, self._end = self._low[self._free], self._high[self._free]
        self._half = np.maximum(self._end / 2 - self._start / 2, math.ulp(0))  # the whole width may overflow
        self.dims = len(self._free)
        product = math.prod(count for count in self._counts if count is not None)
        self.size = None if product and None in self._counts else product

    def to_unit(self, points: Floats) -> Floats:
        """Unit coordinates of one point, or of one per row."""
        return (points[..., self._free] / 2 - self._start / 2) / self._half

    def nearest(self, units: Floats) -> Floats:
        """For each row of unit coordinates, the nearest point of the space."""
        points = np.tile(self._low, (len(units), 1))
        units = units.clip(0, 1)
        points[:, self._free] = (1 - units) * self._start + units * self._end  # exact at both ends
        if self._whole:
            points[:, self._whole] = np.rint(points[:, self._whole])
        for i, grid in self._grids.items():
            points[:, i] = grid[np.searchsorted(grid[:-1] / 2 + grid[1:] / 2, points[:, i])]
        return points.clip(self._low, self._high)

    def index(self, point: Floats) -> int | None:
        """The number of a point in a finite space, or None if it is not in the space."""
        index = 0
        for i, (value, count) in enumerate(zip(point.tolist(), self._counts, strict=True)):
            digit = int(np.searchsorted(self._grids[i], value)) if i in self._grids else int(value - self._low[i])
            if not count or not 0 <= digit < count or self._value(i, digit) != value:
                return None
            index = index * count + digit
        return index

    def point(self, index: int) -> Floats:
        """The inverse of `index`."""
        point = self._low.copy()
        for i in self._free[::-1].tolist():
            index, digit = divmod(index, self._counts[i] or 1)
            point[i] = self._value(i, digit)
        return point

    def _value(self, axis: int, digit: int) -> float:
        return float(self._grids[axis][digit] if axis in self._grids else self._low[axis] + digit)


class UsedPoints:
    """A set of points in bounded memory that never forgets one.

    In a finite space of up to SLOTS points each has its own slot. Elsewhere points share slots by their hash,
    so an unused point is now and then passed over.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        self._exact = space.size is not None and space.size <= SLOTS
        self._sparse: set[int] = set()
        self._bits = bytearray()
        self._cursor = 0

    def claim(self, point: Floats) -> bool:
        """Mark the point as used, and say whether it was free."""
        if self._exact:
            index = self._space.index(point)
            return index is not None and self._claim_slot(index)
        digest = blake2b((point + 0.0).tobytes(), digest_size=8).digest()  # adding zero turns -0.0 into 0.0
        return self._claim_slot(int.from_bytes(digest) % SLOTS)

    def claim_next(self) -> Floats | None:
        """The first free point of a finite space, now used."""
        while self._cursor < min(self._space.size or 0, SLOTS):
            point = self._space.point(self._cursor)
            self._cursor += 1
            if self.claim(point):
                return point
        return None

    def _claim_slot(self, slot: int) -> bool:
        if self._bits:
            free = not self._bits[slot >> 3] >> (slot & 7) & 1
            self._bits[slot >> 3] |= 1 << (slot & 7)
            return free
        free = slot not in self._sparse
        self._sparse.add(slot)
        if len(self._sparse) > SPARSE_SLOTS:
            self._bits = bytearray(SLOTS // 8)
            while self._sparse:
                self._claim_slot(self._sparse.pop())
        return free
