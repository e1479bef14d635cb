"""Reads scikit-learn's trees and their ensembles, as sums of leaves."""

from typing import Any

import numpy as np

from gearopt.models.graph import Trees
from gearopt.models.readers.parts import ties, trees
from gearopt.models.readers.parts.categories import Features
from gearopt.models.readers.parts.tensors import Tensor, TensorBuilder, add
from gearopt.models.readers.scikit.transformers import transform


def tree_sum(builder: TensorBuilder, estimators: Any, x: Tensor, start: int = 0) -> Tensor:
    """A sum for each output of a regressor, or for each class of a classifier from `start` on."""
    parts = [(e.tree_, e.tree_.value.reshape(e.tree_.node_count, -1)) for e in estimators]
    forests = [
        trees.join([trees.tree(t.feature, t.threshold, t.children_left, t.children_right, v[:, k]) for t, v in parts])
        for k in range(start, parts[0][1].shape[1])
    ]
    return ties.forests(builder, x, forests, ties.single)


def histogram_scores(builder: TensorBuilder, model: Any, x: Tensor) -> Tensor:
    """These trees compare in float64, and their leaves already hold the learning rate."""
    counts = []
    if model.is_categorical_ is not None and np.any(model.is_categorical_):
        encoder = model._preprocessor.named_transformers_["encoder"]
        x = np.concatenate([transform(builder, encoder, x[model.is_categorical_]), x[~model.is_categorical_]])
        counts = [len(labels) for labels in encoder.categories_]
    features = Features(builder, x)
    forests = [
        trees.join([_histogram_tree(predictor, features, counts) for predictor in column])
        for column in zip(*model._predictors, strict=True)
    ]
    return add(features.forests(forests, ties.double), np.ravel(model._baseline_prediction))


def _histogram_tree(predictor: Any, features: Features, counts: list[int]) -> Trees:
    nodes = predictor.nodes
    feature, threshold = nodes["feature_idx"].astype(np.int64), nodes["num_threshold"].copy()
    for at in np.flatnonzero(nodes["is_categorical"] & (nodes["is_leaf"] == 0)):
        left = set(trees.bits(predictor.raw_left_cat_bitsets[nodes["bitset_idx"][at]]))
        feature[at], threshold[at] = features.member(feature[at], set(range(counts[feature[at]])) - left), 0.5
    left_child = np.where(nodes["is_leaf"], -1, nodes["left"].astype(np.int64))
    return trees.tree(feature, threshold, left_child, nodes["right"], nodes["value"])
