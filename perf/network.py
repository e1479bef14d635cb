"""A plain ReLU network in NumPy: values, gradients, linear bounds, and its ONNX form."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gearopt.models.graph import Affine, Apply, Floats
from gearopt.problem.problem import Problem

if TYPE_CHECKING:
    import onnx


class Unsupported(Exception):
    """The problem is more than a plain network on a box."""


@dataclass(frozen=True)
class Network:
    """Each layer is x @ weights + bias, with a ReLU between layers. The last has one output."""

    layers: tuple[tuple[Floats, Floats], ...]

    @staticmethod
    def of(problem: Problem) -> "Network":
        """The problem's maximised objective, rounded to floats."""
        n, layers = len(problem.variables), []
        rows = dict(enumerate(np.eye(n, n + 1)))  # each node over the latest layer's outputs and a constant

        def stacked(nodes: tuple[int, ...]) -> Floats:
            if not nodes or not all(node in rows for node in nodes):
                raise Unsupported("the objective is not one chain of layers")
            return np.array([rows[node] for node in nodes])

        for block in problem.graph.needed([problem.objective]):
            if isinstance(block, Affine):
                gains, scales, bias = (np.array(part, np.float64) for part in (block.gains, block.scales, block.bias))
                new = block.weights * np.outer(gains, scales) @ stacked(block.sources)
                new[:, -1] += bias
                rows.update(enumerate(new, block.start))
            elif isinstance(block, Apply) and block.op == "relu":
                layers.append(stacked(block.sources))
                rows = dict(enumerate(np.eye(block.size, block.size + 1), block.start))
            else:
                raise Unsupported(f"it has {block.op if isinstance(block, Apply) else 'trees'}, not only ReLU")
        layers.append(stacked((problem.objective,)))
        return Network(tuple((layer[:, :-1].T.copy(), layer[:, -1].copy()) for layer in layers))

    def negated(self) -> "Network":
        weights, bias = self.layers[-1]
        return Network((*self.layers[:-1], (-weights, -bias)))

    def values(self, x: Floats) -> Floats:
        for weights, bias in self.layers[:-1]:
            x = np.maximum(x @ weights + bias, 0.0)
        weights, bias = self.layers[-1]
        return (x @ weights + bias)[..., 0]

    def values_and_gradients(self, x: Floats) -> tuple[Floats, Floats]:
        """For a row of `x` each."""
        active = []
        for weights, bias in self.layers[:-1]:
            x = np.maximum(x @ weights + bias, 0.0)
            active.append(x > 0)
        weights, bias = self.layers[-1]
        values, gradients = (x @ weights + bias)[:, 0], np.broadcast_to(weights.T, x.shape)
        for (weights, _), on in zip(self.layers[-2::-1], active[::-1], strict=True):
            gradients = (gradients * on) @ weights.T
        return values, gradients

    def bounds(self, low: Floats, high: Floats) -> list[tuple[Floats, Floats]]:
        """Of each layer before its ReLU, on a box: back-substitution (CROWN), met with interval arithmetic."""
        found: list[tuple[Floats, Floats]] = []
        for weights, bias in self.layers:
            rows, constants = np.vstack([weights.T, -weights.T]), np.concatenate([bias, -bias])
            sources = np.maximum(found[-1], 0.0) if found else (low, high)
            most = _highest(rows, *sources) + constants
            for (earlier, shift), (a, b) in reversed(list(zip(self.layers, found, strict=False))):
                unstable = (a < 0) & (b > 0)
                chord = np.where(unstable, b / np.where(unstable, b - a, 1.0), a >= 0)
                constants = constants - np.maximum(rows, 0.0) @ (chord * a * unstable)
                rows = rows * np.where(rows > 0, chord, np.where(unstable, b > -a, chord))
                rows, constants = rows @ earlier.T, constants + rows @ shift
            upper, minus_lower = np.split(np.minimum(most, _highest(rows, low, high) + constants), 2)
            found.append((-minus_lower, upper))
        return found

    def to_onnx(self) -> "onnx.ModelProto":
        """In float64, from "x" to "y"."""
        from onnx import TensorProto, helper, numpy_helper

        nodes, arrays, value = [], [], "x"
        for k, (weights, bias) in enumerate(self.layers):
            arrays += [numpy_helper.from_array(weights, f"w{k}"), numpy_helper.from_array(bias, f"b{k}")]
            last = k == len(self.layers) - 1
            nodes.append(helper.make_node("Gemm", [value, f"w{k}", f"b{k}"], ["y" if last else f"z{k}"]))
            if not last:
                nodes.append(helper.make_node("Relu", [f"z{k}"], [value := f"h{k}"]))
        x = helper.make_tensor_value_info("x", TensorProto.DOUBLE, ["batch", len(self.layers[0][0])])
        y = helper.make_tensor_value_info("y", TensorProto.DOUBLE, ["batch", 1])
        graph = helper.make_graph(nodes, "device", [x], [y], arrays)
        return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)


def _highest(rows: Floats, low: Floats, high: Floats) -> Floats:
    return np.maximum(rows, 0.0) @ high + np.minimum(rows, 0.0) @ low
