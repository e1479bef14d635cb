"""Loads Numba's code for dense layers before workers are forked."""

import time

from gearopt.numeric.batch import is_layer
from gearopt.problem.problem import Problem
from gearopt_kernels.network.layers import load_layer


def load_kernels(problem: Problem) -> float:
    """Returns the seconds that this call spent compiling, which no time limit counts.

    A problem with no network needs nothing loaded.
    """
    if not any(map(is_layer, problem.graph.blocks)):
        return 0.0
    start, (_, compiled) = time.monotonic(), load_layer()
    return time.monotonic() - start if compiled else 0.0
