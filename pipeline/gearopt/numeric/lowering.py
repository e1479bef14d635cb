"""Rounds the exact graph and variables to the kernels' arrays, within the errors that the kernels allow for."""

from collections.abc import Sequence
from fractions import Fraction
from math import inf, lcm

import numpy as np

from gearopt.errors import InputError
from gearopt.models.exact import Interval
from gearopt.models.graph import Affine, Block, Floats, Forest, Graph
from gearopt.problem.problem import Problem, nodes_of
from gearopt.problem.variable import Variable
from gearopt_kernels.program import AFFINE, FOREST, HUGE, OP_NAMES, TINY, ULP, Program
from gearopt_kernels.simd import aligned, padded
from gearopt_kernels.space import Space

MAX_UNITS = 4096


def lower_problem(problem: Problem) -> Program:
    graph, n = problem.graph, len(problem.variables)
    first, second = graph.needed(nodes_of(problem.constraints)), graph.needed(problem.point_nodes)
    if problem.units > MAX_UNITS:
        raise InputError(f"the function has {problem.units} non-linear units; the limit is {MAX_UNITS}")
    groups = enumerate((problem.constraints, problem.require, problem.valid))
    atoms = [(group, atom.node, atom.strict, atom.tight) for group, members in groups for atom in members]
    return lower_blocks(graph, (*first, *second), problem.defined)._replace(
        atoms=np.array(atoms, np.int64).reshape(-1, 4),
        split=len(first),
        objective=problem.objective,
        reads_center=any(i >= n for i in graph.inputs_of(problem.point_nodes)),
    )


def lower_blocks(graph: Graph, blocks: Sequence[Block], defined: frozenset[int] = frozenset()) -> Program:
    ops, indices, numbers, index_at, data_at = [], [np.zeros(0, np.int64)], [np.zeros(0)], 0, 0
    for block in blocks:
        index, data = np.array(block.sources, np.int64), np.zeros(0)
        if isinstance(block, Affine):
            kind, data = AFFINE, _layer(block)
        elif isinstance(block, Forest):
            trees, inner = block.trees, block.trees.left >= 0
            codes = np.where(inner, 2 * np.append(index, 0)[np.where(inner, trees.feature, -1)] + trees.strict, 0)
            records = np.column_stack([codes, trees.left, trees.right]).ravel()
            kind, index = FOREST, np.concatenate([index, [len(trees.roots)], trees.roots, records])
            data = np.append(np.where(inner, trees.threshold, trees.value), np.zeros(-len(inner) % padded(1)))
        else:
            kind = OP_NAMES.index(block.op)
        ops.append((kind, block.start, block.size, len(block.sources), index_at, data_at, block.start in defined))
        indices.append(index)
        numbers.append(data)
        index_at, data_at = index_at + len(index), data_at + len(data)
    table, rows = aligned(data_at), np.array(ops, np.int64).reshape(-1, 7)
    np.concatenate(numbers, out=table)
    rough = any(isinstance(block, Forest) for block in blocks)
    return Program(rows, np.concatenate(indices), table, np.zeros((0, 4), np.int64), 0, 0, graph.size, False, rough)


def lower_space(problem: Problem, pieces: Sequence[Sequence[Interval]]) -> Space:
    n, gated = len(problem.variables), problem.graph.inputs_of(nodes_of(problem.valid))
    limits, facts, rows = [], [], list[list[float]]()
    for i, v in enumerate(problem.variables):
        first = len(rows)
        for low, high in pieces[i]:
            if len(rows) > first and float(low) <= rows[-1][1]:  # too close for floats to tell apart
                rows[-1][1] = float(high)
            else:
                rows.append([float(low), float(high)])
        ends = (-inf, inf) if v.extend and not v.environment else (v.low, v.high)
        size = (max(-v.low, v.high) * (1 + v.relative_radius) + v.radius) * (1 + v.relative_radius)
        slack = 64 * ULP * float(size) + TINY
        limits.append([*ends, v.radius, v.relative_radius, slack, v.high - v.low or size or 1])
        facts.append([v.integer, v.environment, i in gated or n + i in gated, *_reach(v), first, len(rows) - 1])
    return Space(np.array(limits, np.float64), np.array(facts, np.int64), np.array(rows))


def _reach(v: Variable) -> tuple[int, int, int]:
    if not v.integer:
        return 0, 0, 1
    divisor = lcm(v.radius.denominator, v.relative_radius.denominator)
    fixed, rate = int(v.radius * divisor), int(v.relative_radius * divisor)
    if max(divisor, fixed + rate * int(max(-v.low, v.high, Fraction(1)))) >= 2**62:
        raise InputError(f"variables.{v.name}: write the radius of an int with fewer digits")
    return fixed, rate, divisor


def _layer(block: Affine) -> Floats:
    size, count = block.weights.shape
    factors = (*block.scales, *block.gains)
    if any(f and not TINY < abs(f) < HUGE for f in factors) or any(abs(b) > HUGE for b in block.bias):
        raise InputError(f"the function has a factor outside {TINY:g} to {HUGE:g} in size; rescale it")
    gains, scales, bias = (np.array([float(f) for f in part]) for part in (block.gains, block.scales, block.bias))
    with np.errstate(over="ignore", under="ignore"):
        weights = block.weights * np.outer(gains, scales)
    if (np.abs(weights) > HUGE).any():
        raise InputError(f"the function has a weight beyond {HUGE:g}; rescale it")
    weights[np.abs(weights) < TINY / 2] = 0.0
    across, down = np.zeros((count + 1, padded(size))), np.zeros((size, padded(count)))
    across[:count, :size], across[count, :size], down[:, :count] = weights.T, bias, weights
    return np.concatenate([across.ravel(), down.ravel()])
