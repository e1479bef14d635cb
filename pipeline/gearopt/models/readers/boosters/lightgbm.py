"""Reads LightGBM's text model. A tree sends float64(x) <= threshold to the left."""

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.models.graph import Floats, Trees
from gearopt.models.readers.boosters.booster import Booster, link_of
from gearopt.models.readers.parts import ties, trees
from gearopt.models.readers.parts.categories import Features
from gearopt.models.readers.parts.links import class_names, linked
from gearopt.models.readers.parts.tensors import Tensor, TensorBuilder, total, vector

Section = dict[str, str]
_PLAIN = ("regression", "regression_l1", "huber", "fair", "quantile", "mape", "lambdarank", "rank_xendcg", "custom")
_LINKS = {
    **dict.fromkeys(_PLAIN, "identity"),
    **dict.fromkeys(("poisson", "gamma", "tweedie"), "exp"),
    **dict.fromkeys(("binary", "multiclassova", "cross_entropy"), "sigmoid"),
    "cross_entropy_lambda": "softplus",
    "multiclass": "softmax",
}
# Bits of a split's decision_type.
_CATEGORICAL, _MISSING_GOES_LEFT, _ZERO_IS_MISSING = 1, 2, 4
_ZERO = float(np.float32(1e-35))  # anything up to this size counts as zero


def read(text: str, classes: Sequence[Any] | None = None) -> Booster:
    """`classes` are those of the scikit-learn classifier that holds the model, if any."""
    body, ended, rest = text.replace("\r\n", "\n").partition("\nend of trees")
    if not ended:
        raise EOFError("the text ends before its trees do")
    head, *sections = (dict(line.partition("=")[::2] for line in part.split("\n")) for part in body.split("\nTree="))
    objective, *words = head.get("objective", "custom").split()
    settings = dict(word.partition(":")[::2] for word in words)
    link, outputs = link_of(objective, _LINKS), int(head["num_tree_per_iteration"])
    if classes is not None and outputs == 1 and link == "sigmoid":
        link = "binary"
    elif objective == "binary":
        classes = [1]
    elif objective.startswith("multiclass"):
        classes = classes or range(outputs)
    else:
        classes = None

    def predict(builder: TensorBuilder, x: Tensor) -> Tensor:
        features = Features(builder, x, first_code_from=-1)
        _label(features, head, rest)
        scores = vector(_score(features, x, sections[k::outputs]) for k in range(outputs))
        scores = builder.divide(scores, len(sections) // outputs if "average_output" in head else 1)
        if "sqrt" in settings:
            return builder.multiply(scores, builder.activate("abs", scores))
        return linked(builder, link, builder.multiply(scores, float(settings.get("sigmoid", 1))))

    names = head["feature_names"].split(" ")
    made_up = names == [f"Column_{k}" for k in range(len(names))]
    return Booster(len(names), None if made_up else names, class_names(classes) if classes else None, predict)


def _label(features: Features, head: Section, rest: str) -> None:
    """The file lists the labels of pandas' categorical columns in order, but not which columns those are."""
    found = re.search(r"^pandas_categorical:(.*)$", rest, re.MULTILINE)
    if not found or not (lists := json.loads(found[1])):
        return
    infos = head["feature_infos"].split(" ")
    columns = {k for k, info in enumerate(infos) if info != "none" and not info.startswith("[")}
    if declared := re.search(r"^\[categorical_feature: ([\d,]+)\]$", rest, re.MULTILINE):
        columns.update(map(int, declared[1].split(",")))
    if len(columns) != len(lists):
        raise InputError("its lists of categories cannot be matched to its columns; train on unordered categories")
    for column, labels in zip(sorted(columns), lists, strict=True):
        features.label(column, labels)


def _numbers(section: Section, key: str, kind: Any = np.int64) -> Any:
    return np.array(section.get(key, "").split(), dtype=kind)


def _score(features: Features, x: Tensor, sections: list[Section]) -> Any:
    """With linear leaves, one forest gives the constant and one more gives each input's factor."""
    builder, shapes = features.builder, [_shape(features, section) for section in sections]
    leaves = [_leaves(section, len(x)) for section in sections]
    used = [0, *(k for k in range(1, len(x) + 1) if any(values[:, k].any() for values in leaves))]
    forests = [
        trees.join([trees.with_leaves(shape, values[:, k]) for shape, values in zip(shapes, leaves, strict=True)])
        for k in used
    ]
    constant, *factors = features.forests(forests, ties.double)
    return total([constant, *(builder.product(x[k - 1], f) for k, f in zip(used[1:], factors, strict=True))])


def _leaves(section: Section, inputs: int) -> Floats:
    """For each leaf, its constant and its factor for each input."""
    linear = section.get("is_linear") == "1"
    values = np.zeros((int(section["num_leaves"]), 1 + inputs))
    values[:, 0] = _numbers(section, "leaf_const" if linear else "leaf_value", float)
    if linear:
        rows = np.repeat(np.arange(len(values)), _numbers(section, "num_features"))
        values[rows, 1 + _numbers(section, "leaf_features")] = _numbers(section, "leaf_coeff", float)
    return values


def _shape(features: Features, section: Section) -> Trees:
    """The splits, then the leaves. The file numbers leaf k as ~k."""
    feature, kinds = _numbers(section, "split_feature"), _numbers(section, "decision_type")
    threshold, count = _numbers(section, "threshold", float), len(feature)
    children = (_numbers(section, key) for key in ("left_child", "right_child"))
    left, right = (np.where(child < 0, count + ~child, child) for child in children)
    borders, words = _numbers(section, "cat_boundaries"), _numbers(section, "cat_threshold")
    for at in np.flatnonzero(kinds & (_CATEGORICAL | _ZERO_IS_MISSING)):
        if kinds[at] & _CATEGORICAL:
            k = int(threshold[at])
            column = features.member(feature[at], trees.bits(words[borders[k] : borders[k + 1]]))
        elif bool(kinds[at] & _MISSING_GOES_LEFT) != (threshold[at] >= 0):
            column = features.add(_left_but_for_zero(features, feature[at], threshold[at]))
        else:
            continue
        feature[at], threshold[at], left[at], right[at] = column, 0.5, right[at], left[at]
    return trees.tree(*(np.append(column, np.full(count + 1, -1)) for column in (feature, threshold, left, right)))


def _left_but_for_zero(features: Features, feature: int, threshold: float) -> Any:
    """1 where x goes left, given that zero takes the other side than its neighbours."""
    sign = -1 if threshold >= 0 else 1
    tests = ((threshold, False, 1), (_ZERO, False, sign), (-_ZERO, True, -sign))
    return ties.stumps(features.builder, features.columns[feature], tests, ties.double)
