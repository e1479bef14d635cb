"""Network evaluation against NumPy and onnxruntime."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from gearopt.models.graph import Floats
from gearopt.numeric.evaluator import Evaluator
from gearopt.problem.load import load_problem
from gearopt_kernels.buffers import batch_buffers, node_room
from gearopt_kernels.evaluate import evaluate_batch, evaluate_point
from gearopt_kernels.simd import aligned
from perf.network import Network
from perf.report import Row
from perf.timing import fastest

BATCHES = (1, 32, 256, 4096, 65536)


def measure(path: Path) -> list[Row]:
    evaluator = Evaluator(load_problem(path))
    network, options = Network.of(evaluator.problem), onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    session = onnxruntime.InferenceSession(network.to_onnx().SerializeToString(), options, ["CPUExecutionProvider"])
    rng, inputs = np.random.default_rng(0), len(evaluator.problem.variables)
    return [_row(evaluator, network, session, rng.random((count, inputs))) for count in BATCHES]


def _row(evaluator: Evaluator, network: Network, session: Any, points: Floats) -> Row:
    given, feed, nodes = points[0] if len(points) == 1 else points, {"x": points}, [evaluator.problem.objective]
    calls = [
        _kernel(evaluator, given),
        lambda: evaluator.values(points, points, nodes),
        lambda: network.values(given),
        lambda: session.run(None, feed)[0],
    ]
    for call in calls:
        np.testing.assert_allclose(np.ravel(call()), network.values(points), rtol=0, atol=1e-12)
    ours, wrapped, numpy, runtime = (1e6 * seconds for seconds in fastest(calls))
    times = {"gearopt": ours, "`Evaluator.values`": wrapped, "NumPy": numpy, "onnxruntime": runtime}
    return {"points": len(points), **times, "NumPy / gearopt": numpy / ours, "onnxruntime / gearopt": runtime / ours}


def _kernel(evaluator: Evaluator, x: Floats) -> Callable[[], Any]:
    """Like its peers, a batch allocates its result."""
    program, node = evaluator.program, evaluator.problem.objective
    if x.ndim == 1:
        ops, index, data, work = program.ops, program.index, program.data, aligned(2 * node_room(program))
        return lambda: evaluate_point(ops, index, data, work, x, node)
    (table, live), nodes = batch_buffers(program), np.array([node])

    def batch() -> Floats:
        results = np.empty((len(x), 1))
        evaluate_batch(program, table, live, x, nodes, results)
        return results

    return batch
