"""Mixed-integer programs over networks. An expression is a row: a constant, then a factor for each column."""

from dataclasses import dataclass

import highspy
import numpy as np

from gearopt.models.graph import Floats
from perf.network import Network

_STATUS = highspy.HighsModelStatus


@dataclass(frozen=True)
class Solution:
    """No feasible point is above `bound`. `columns` is the best one found, after a leading 1."""

    bound: float
    columns: Floats | None

    def of(self, expressions: Floats) -> Floats:
        assert self.columns is not None
        return expressions @ self.columns[: expressions.shape[-1]]


class Milp:
    """Maximises `goal`, its first column."""

    def __init__(self) -> None:
        self._highs, self._mixed = highspy.Highs(), False
        for option, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}.items():
            self._highs.setOptionValue(option, value)
        self.goal = self.columns(np.array([-np.inf]), np.array([np.inf]))
        self._highs.changeColCost(0, -1.0)

    def columns(self, low: Floats, high: Floats, whole: bool = False) -> Floats:
        first, count = self._highs.getNumCol(), len(low)
        self._highs.addVars(count, low, high)
        if whole and count:
            self._mixed = True
            self._highs.changeColsIntegrality(
                count, np.arange(first, first + count, dtype=np.int32), np.ones(count, np.uint8)
            )
        return np.eye(count, 1 + first + count, 1 + first)

    def wide(self, expressions: Floats) -> Floats:
        """With a zero for each column that came later."""
        return np.pad(expressions, ((0, 0), (0, 1 + self._highs.getNumCol() - expressions.shape[1])))

    def constrain(self, expressions: Floats, low: Floats | float, high: Floats | float) -> None:
        rows, columns = np.nonzero(factors := expressions[:, 1:])
        starts, constants = np.searchsorted(rows, np.arange(len(factors))).astype(np.int32), expressions[:, 0]
        entries = len(rows), starts, columns.astype(np.int32), factors[rows, columns]
        self._highs.addRows(len(factors), low - constants, high - constants, *entries)

    def cap_goal(self, network: Network, x: Floats, box: Floats) -> None:
        """goal <= network(x), where x stays in `box`.

        A neuron y = relu(z) with z in [a, b] is dropped if b <= 0, and is z if a >= 0. Otherwise y >= 0, y >= z,
        y <= b s and y <= z - a (1 - s) for a binary s. In the last hidden layer a neuron that lowers the output
        needs no binary, since maximising presses it onto its lower sides.
        """
        for k, ((weights, bias), (a, b)) in enumerate(zip(network.layers, network.bounds(*box), strict=True)):
            z = weights.T @ x
            z[:, 0] += bias
            if k == len(network.layers) - 1:
                self.constrain(self.wide(z) - self.wide(self.goal), 0.0, np.inf)
                self.constrain(self.goal, -np.inf, b)
                return
            unstable = (a < 0) & (b > 0)
            binary = unstable & (network.layers[-1][0][:, 0] > 0) if k == len(network.layers) - 2 else unstable
            y = self.columns(np.zeros(unstable.sum()), b[unstable])
            s = self.columns(np.zeros(binary.sum()), np.ones(binary.sum()), whole=True)
            z = self.wide(z)
            x = z * (a >= 0)[:, None]
            x[unstable] = self.wide(y)
            self.constrain((x - z)[unstable], 0.0, np.inf)
            self.constrain(x[binary] - b[binary, None] * s, -np.inf, 0.0)
            self.constrain((x - z)[binary] - a[binary, None] * s, -np.inf, -a[binary])

    def maximize(self, floor: float, gap: float, seconds: float, enough: float = np.inf) -> Solution:
        """Among the points whose goal is at least `floor`. It stops at the first one that reaches `enough`."""
        highs = self._highs
        highs.changeColBounds(0, floor, np.inf)
        for option, value in {"mip_abs_gap": gap, "time_limit": max(seconds, 0.0), "objective_target": -enough}.items():
            highs.setOptionValue(option, value)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):  # `cap_goal` bounds the goal
            return Solution(floor, None)
        if status not in (_STATUS.kOptimal, _STATUS.kObjectiveTarget, _STATUS.kTimeLimit):
            raise RuntimeError(f"HiGHS ended with: {highs.modelStatusToString(status)}")
        linear = -info.objective_function_value if status == _STATUS.kOptimal else np.inf
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        return Solution(
            max(-info.mip_dual_bound if self._mixed else linear, floor),
            np.array([1.0, *highs.getSolution().col_value]) if found else None,
        )
