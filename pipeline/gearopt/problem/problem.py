"""A problem in the form that every stage reads."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path

from gearopt.models.exact import Interval, UndefinedError, evaluate
from gearopt.models.graph import KINKS, Affine, Apply, Block, Graph, Model
from gearopt.problem.file.spec import Spec
from gearopt.problem.variable import Variable

Point = tuple[Fraction, ...]
_FEW_UNITS = 30
_FEW_INTEGERS = 100


@dataclass(frozen=True)
class Atom:
    """node >= 0, or node > 0 when strict. `tight` marks one half of an equation."""

    node: int
    strict: bool
    tight: bool
    text: str

    def decide(self, value: Interval) -> bool | None:
        low, high = value
        if low > 0 or (low == 0 and not self.strict):
            return True
        return False if high < 0 or (high == 0 and self.strict) else None


@dataclass(frozen=True, eq=False)
class Problem:
    """With n variables, graph inputs 0..n-1 are a point and n..2n-1 the centre whose region it lies in.

    `objective` and `objectives` are always maximised; `sign` is -1 where the user minimises. `constraints` read
    only the centre. A point counts when all of `valid` (assume and guard) hold. `defined` lists the starts of
    the blocks whose argument is proved to stay inside their op's domain. `warnings` say where a stored problem
    keeps a meaning that it would not be given today.
    """

    spec: Spec
    model: Model | None
    variables: tuple[Variable, ...]
    graph: Graph
    objective: int
    sign: int
    constraints: tuple[Atom, ...]
    require: tuple[Atom, ...]
    valid: tuple[Atom, ...]
    outputs: Mapping[str, int]
    objectives: Mapping[str, int]
    defined: frozenset[int]
    data_path: Path | None = None
    warnings: tuple[str, ...] = ()

    @property
    def point_nodes(self) -> list[int]:
        return [self.objective, *nodes_of(self.require), *nodes_of(self.valid)]

    @property
    def nodes(self) -> list[int]:
        """The objective and all conditions."""
        return [*self.point_nodes, *nodes_of(self.constraints)]

    @cached_property
    def centers(self) -> tuple[tuple[Interval, ...], ...]:
        """For each variable, the intervals in which a best centre can be found.

        A centre that only widens the region is left out, unless a condition could tell it from its better.
        """
        n = len(self.variables)
        read = self.graph.inputs_of(self.nodes)
        gated = self.graph.inputs_of(nodes_of(self.valid))
        return tuple(
            v.centers() if n + i in read or i in gated else v.undominated_centers()
            for i, v in enumerate(self.variables)
        )

    @cached_property
    def units(self) -> int:
        """How many nodes of the objective and the conditions are not linear."""
        return sum(block.size for block in self._nonlinear)

    @cached_property
    def is_small(self) -> bool:
        """A solver is worth asking about a whole region, or about all centres at once."""
        return self.units <= _FEW_UNITS and all(isinstance(block, Apply) for block in self._nonlinear)

    @cached_property
    def fits_quantifier(self) -> bool:
        """Small and piecewise linear, with short integer ranges: a solver can decide the whole problem at once."""
        ops = {block.op for block in self._nonlinear if isinstance(block, Apply)}
        hulls = (v.hull(v.low, v.high) for v in self.variables if v.integer)
        return self.is_small and ops <= {*KINKS, "gate"} and all(high - low <= _FEW_INTEGERS for low, high in hulls)

    @cached_property
    def _nonlinear(self) -> list[Block]:
        return [block for block in self.graph.needed(self.nodes) if not isinstance(block, Affine)]

    def aimed_at(self, name: str | None) -> "Problem":
        """The same graph with one of `objectives` as its objective. None keeps the smallest scaled one."""
        return self if name is None else replace(self, objective=self.objectives[name])

    def region(self, center: Point) -> list[Interval]:
        return [v.region(c) for v, c in zip(self.variables, center, strict=True)]

    def in_box(self, point: Point, center: Point) -> bool:
        sides = zip(self.variables, point, self.region(center), strict=True)
        return all(low <= x <= high and (x.denominator == 1 or not v.integer) for v, x, (low, high) in sides)

    def decide(self, atoms: Sequence[Atom], point: Point, center: Point) -> list[bool | None]:
        """Whether each atom holds; None where an irrational value is too close to call, or undefined."""
        try:
            values = evaluate(self.graph, (*point, *center), nodes_of(atoms))
        except UndefinedError:
            return [None] * len(atoms)
        return [atom.decide(value) for atom, value in zip(atoms, values, strict=True)]

    def allows(self, center: Point) -> bool:
        """The centre is in range and on its grids, and provably meets the constraints."""
        placed = all(v.allows(c) for v, c in zip(self.variables, center, strict=True))
        return placed and all(self.decide(self.constraints, center, center))

    def counts(self, point: Point, center: Point) -> bool:
        """The point provably belongs to the centre's region."""
        return self.in_box(point, center) and all(self.decide(self.valid, point, center))


def nodes_of(atoms: Iterable[Atom]) -> list[int]:
    return [atom.node for atom in atoms]
