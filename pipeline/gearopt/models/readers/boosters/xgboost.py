"""Reads XGBoost's JSON model. Its numbers are float32, and a tree sends float32(x) < threshold to the left."""

import json
from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np

from gearopt.models.graph import Floats, Trees
from gearopt.models.readers.boosters.booster import Booster, Entry, link_of
from gearopt.models.readers.parts import ties, trees
from gearopt.models.readers.parts.categories import Features
from gearopt.models.readers.parts.links import class_names, linked
from gearopt.models.readers.parts.tensors import Tensor, TensorBuilder, add

_PLAIN = ("squarederror", "linear", "squaredlogerror", "pseudohubererror", "absoluteerror", "quantileerror")
_LINKS = {
    **dict.fromkeys((f"reg:{name}" for name in _PLAIN), "identity"),
    **dict.fromkeys(("binary:logitraw", "rank:pairwise", "rank:ndcg", "rank:map"), "identity"),
    **dict.fromkeys(("reg:logistic", "binary:logistic"), "sigmoid"),
    **dict.fromkeys(("count:poisson", "reg:gamma", "reg:tweedie", "survival:cox", "survival:aft"), "exp"),
    **dict.fromkeys(("multi:softprob", "multi:softmax"), "softmax"),
}


def read(learner: Entry, wrapper: str = "") -> Booster:
    """`wrapper` is the kind of scikit-learn estimator that holds the model, if any. A file says so itself."""
    sizes, attributes = learner["learner_model_param"], learner["attributes"]
    wrapper = wrapper or json.loads(attributes.get("scikit_learn", "{}")).get("_estimator_type", "")
    objective = learner["objective"]["name"]
    link, outputs = link_of(objective, _LINKS), max(int(sizes["num_class"]), int(sizes.get("num_target", 1)))
    start = np.broadcast_to(_single(sizes["base_score"].strip("[]").split(",")), outputs)
    if link in ("sigmoid", "exp"):  # the file holds it as a prediction, not as a score
        start = np.log(start / (1 - start) if link == "sigmoid" else start)
    names = class_names(range(outputs)) if link == "softmax" else None
    if objective == "binary:logistic" and outputs == 1:
        link, names = ("binary", class_names([0, 1])) if wrapper == "classifier" else (link, class_names([1]))
    # The estimators stop at the best round, and a bare Booster does not.
    rounds = int(attributes["best_iteration"]) + 1 if wrapper and "best_iteration" in attributes else None

    def predict(builder: TensorBuilder, x: Tensor) -> Tensor:
        booster = learner["gradient_booster"]
        if booster["name"] == "gblinear":
            weights = _single(booster["model"]["weights"]).reshape(-1, outputs)
            scores = add(add(builder.matmul(x, weights[:-1]), weights[-1]), start[0])  # the same for every output
        else:
            scores = add(_tree_scores(Features(builder, x), booster, outputs, rounds), start)
        return linked(builder, link, scores)

    return Booster(int(sizes["num_feature"]), learner.get("feature_names") or None, names, predict)


def _single(numbers: Any) -> Floats:
    return np.array(numbers, dtype=np.float64).astype(np.float32).astype(np.float64)


def _tree_scores(features: Features, booster: Entry, outputs: int, rounds: int | None) -> Tensor:
    model = booster.get("gbtree", booster)["model"]
    for feature, encoding in enumerate(model.get("cats", {}).get("enc", [])):
        if labels := _labels(encoding):
            features.label(feature, labels)
    count = len(model["trees"])
    factors = _single(booster.get("weight_drop") or model.get("weight_drop") or [1] * count)
    if rounds is not None:
        each = outputs * int(model["gbtree_model_param"].get("num_parallel_tree", 1))
        count = model["iteration_indptr"][rounds] if "iteration_indptr" in model else rounds * each
    parts = defaultdict(list)
    for entry, first, factor in [*zip(model["trees"], model["tree_info"], factors, strict=True)][:count]:
        for output, tree in enumerate(_trees(entry, features, factor), first):
            parts[output].append(tree)
    forests = [trees.join(parts[output]) for output in range(outputs)]
    return features.forests(forests, ties.single)


def _labels(encoding: Entry) -> list[Any]:
    """XGBoost 3.2 cuts texts short that are not ASCII. Such a feature is read by its codes."""
    values = encoding["values"]
    if "offsets" not in encoding:
        return list(values)
    plain = all(0 <= byte < 128 for byte in values)
    return [bytes(values[a:b]).decode() for a, b in pairwise(encoding["offsets"])] if plain else []


def _trees(entry: Entry, features: Features, factor: float) -> list[Trees]:
    """One tree for each number in a leaf. A category of the split's set goes right."""
    left, right, feature = (np.array(entry[key]) for key in ("left_children", "right_children", "split_indices"))
    threshold, width = _single(entry["split_conditions"]), max(int(entry["tree_param"]["size_leaf_vector"]), 1)
    if width == 1:
        values = threshold[:, None].copy()
    elif "leaf_weights" in entry:
        values = _single(entry["leaf_weights"]).reshape(-1, width)[np.where(left < 0, right, 0)]
    else:
        values = _single(entry["base_weights"]).reshape(-1, width)
    sets = (entry.get(f"categories_{key}", []) for key in ("nodes", "segments", "sizes"))
    for at, first, size in zip(*sets, strict=True):
        if left[at] >= 0:
            feature[at], threshold[at] = features.member(feature[at], entry["categories"][first : first + size]), 0.5
    return [trees.reordered(trees.tree(feature, threshold, left, right, v * factor, strict=True)) for v in values.T]
