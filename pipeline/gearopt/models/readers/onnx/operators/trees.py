"""The tree ensembles of the domain ai.onnx.ml."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import takewhile
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.models.builder import MAX_NODES, MAX_TREE_NODES
from gearopt.models.graph import Trees
from gearopt.models.readers.onnx.node import Node, Operator
from gearopt.models.readers.onnx.operators.ml import link_of, require_no_transform, rows
from gearopt.models.readers.onnx.rounding import rounding_of
from gearopt.models.readers.parts import ties, trees
from gearopt.models.readers.parts.categories import Features
from gearopt.models.readers.parts.links import both_classes, linked
from gearopt.models.readers.parts.tensors import Tensor, add, check_size, vector

# In the order of TreeEnsemble's mode numbers.
_MODES = ("BRANCH_LEQ", "BRANCH_LT", "BRANCH_GTE", "BRANCH_GT", "BRANCH_EQ", "BRANCH_NEQ", "BRANCH_MEMBER")


@dataclass(frozen=True, slots=True)
class _Split:
    mode: str
    feature: int
    values: tuple[float, ...]  # the threshold, or the members
    if_true: Hashable
    if_false: Hashable


Leaves = Mapping[Hashable, Mapping[int, float]]  # leaf -> target -> weight


def _numbers(node: Node, name: str) -> list[float]:
    return list(np.ravel(node.get(f"{name}_as_tensor", node.get(name, []))).tolist())


def _tree_regressor(node: Node) -> Tensor:
    require_no_transform(node)
    return add(_scores(node, "target", node.get("n_targets", 1)), _numbers(node, "base_values") or 0)


def _tree_classifier(node: Node) -> list[Tensor]:
    """With two classes the leaves may vote for one alone. That is the second's probability, or else its logit."""
    link, base, voted = link_of(node), _numbers(node, "base_values"), set(node.attributes["class_ids"])
    scores = _scores(node, "class", len(node.classes))
    if len(node.classes) > 2 or (len(voted) == 2 and not base):
        return [np.array(0), linked(node.builder, link, add(scores, base or 0))]
    has_logits = min(_numbers(node, "class_weights")) < 0
    if len(voted) > 1 or len(base) > 1 or link != ("sigmoid" if has_logits else "identity"):
        raise InputError("runtimes disagree on this form of two classes; use the model's own file")
    return [np.array(0), both_classes(linked(node.builder, link, add(scores[:, [*voted]], base or 0)))]


def _scores(node: Node, prefix: str, targets: int) -> Tensor:
    """Of TreeEnsembleRegressor and TreeEnsembleClassifier, where a tree node's key is (tree, number)."""
    splits: dict[Hashable, _Split] = {}
    leaves: dict[Hashable, dict[int, float]] = {}
    roots: dict[int, Hashable] = {}
    names = ("treeids", "nodeids", "modes", "featureids", "truenodeids", "falsenodeids")
    columns = [node.attributes[f"nodes_{name}"] for name in names]
    check_size([len(columns[0])], MAX_TREE_NODES)
    for tree, at, mode, feature, yes, no, threshold in zip(*columns, _numbers(node, "nodes_values"), strict=True):
        roots.setdefault(tree, (tree, at))
        if mode == b"LEAF":
            leaves[tree, at] = {}
        else:
            splits[tree, at] = _Split(mode.decode(), feature, (threshold,), (tree, yes), (tree, no))
    columns = [node.attributes[f"{prefix}_{name}"] for name in ("treeids", "nodeids", "ids")]
    for tree, at, target, weight in zip(*columns, _numbers(node, f"{prefix}_weights"), strict=True):
        if target in leaves[tree, at]:
            raise InputError(f"leaf {at} of tree {tree} has two weights for one target; export the model again")
        leaves[tree, at][target] = weight
    aggregate = node.get("aggregate_function", b"SUM").decode()
    return _ensemble(node, list(roots.values()), splits, leaves, aggregate, targets)


def _tree_ensemble(node: Node) -> Tensor:
    """TreeEnsemble, where a tree node's key is (is a leaf, number)."""
    names = ("modes", "featureids", "splits", "trueleafs", "truenodeids", "falseleafs", "falsenodeids")
    require_no_transform(node)
    entries = zip(*(_numbers(node, f"nodes_{name}") for name in names), strict=True)
    members = iter(_numbers(node, "membership_values"))  # NaN ends each node's list
    splits: dict[Hashable, _Split] = {}
    for at, (number, feature, threshold, *children) in enumerate(entries):
        mode = _MODES[int(number)]
        values = tuple(takewhile(np.isfinite, members)) if mode == "BRANCH_MEMBER" else (threshold,)
        splits[0, at] = _Split(mode, int(feature), values, tuple(children[:2]), tuple(children[2:]))
    weights = zip(node.attributes["leaf_targetids"], _numbers(node, "leaf_weights"), strict=True)
    leaves: Leaves = {(1, at): {target: weight} for at, (target, weight) in enumerate(weights)}
    aggregate = ("AVERAGE", "SUM", "MIN", "MAX")[node.get("aggregate_function", 1)]
    roots = [(0, root) for root in node.attributes["tree_roots"]]
    return _ensemble(node, roots, splits, leaves, aggregate, node.get("n_targets", 1))


def _ensemble(
    node: Node,
    roots: Sequence[Hashable],
    splits: Mapping[Hashable, _Split],
    leaves: Leaves,
    aggregate: str,
    targets: int,
) -> Tensor:
    if aggregate not in ("SUM", "AVERAGE"):
        raise InputError(f"the aggregate {aggregate!r} is not supported; export a sum or an average of trees")
    check_size([targets], MAX_NODES)
    features = [Features(node.builder, row) for row in rows(node)]

    @cache
    def other_than(feature: int, values: tuple[float, ...]) -> int:
        """The number of a column that is 1 where the feature equals none of the values."""
        tests = [test for value in set(values) for test in ((value, False, 1), (value, True, -1))]
        for row in features:
            column = row.add(1 - ties.stumps(node.builder, row.columns[feature], tests, rounding_of(node.element)))
        return column

    parts: dict[int, list[Trees]] = defaultdict(list)
    seen: set[Hashable] = set()
    for root in roots:
        shape, keys = _flatten(root, splits, seen, other_than)
        weights = [{} if key in splits else leaves[key] for key in keys]
        for target in set().union(*weights):
            parts[target].append(replace(shape, value=np.array([w.get(target, 0.0) for w in weights])))
    if len(seen) != len(splits) or not parts.keys() <= set(range(targets)):
        raise InputError("its nodes or targets do not form trees; export the model again")
    forests = [trees.join(parts[target]) for target in sorted(parts)]
    result = np.zeros((len(features), targets), dtype=object)
    x = np.stack([vector(row.columns) for row in features])
    result[:, sorted(parts)] = ties.forests(node.builder, x, forests, rounding_of(node.element))
    return node.builder.divide(result, len(roots) if aggregate == "AVERAGE" else 1)


def _flatten(
    root: Hashable, splits: Mapping[Hashable, _Split], seen: set[Hashable], other_than: Callable[..., int]
) -> tuple[Trees, list[Hashable]]:
    """One tree with children after their parents, and the key of each of its nodes."""
    keys = [root]
    entries: list[tuple[Any, ...]] = []
    for key in keys:  # grows as it goes: breadth first
        if (split := splits.get(key)) is None:
            entries.append((0, 0.0, -1, -1, 0.0, False))
            continue
        if key in seen:
            raise InputError("its nodes do not form trees; export the model again")
        if split.mode not in _MODES:
            raise InputError(f"the mode {split.mode!r} of a split is unknown; export the model again")
        seen.add(key)
        strict = split.mode in ("BRANCH_LT", "BRANCH_GTE")
        test = (
            (split.feature, *split.values)
            if split.mode in _MODES[:4]
            else (other_than(split.feature, split.values), 0.5)
        )
        entries.append((*test, len(keys), len(keys) + 1, 0.0, strict))
        turned = split.mode in ("BRANCH_GTE", "BRANCH_GT", "BRANCH_NEQ")
        keys += (split.if_false, split.if_true) if turned else (split.if_true, split.if_false)
    return trees.tree(*zip(*entries, strict=True)), keys


OPERATORS: dict[str, Operator] = {
    "TreeEnsembleRegressor": _tree_regressor,
    "TreeEnsembleClassifier": _tree_classifier,
    "TreeEnsemble": _tree_ensemble,
}
