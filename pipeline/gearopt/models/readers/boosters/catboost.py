"""Reads CatBoost's JSON model. A tree sends float32(x) > border to the right."""

import json
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.models.graph import Trees
from gearopt.models.readers.boosters.booster import Booster, Entry
from gearopt.models.readers.boosters.catboost_splits import Splits
from gearopt.models.readers.parts import ties, trees
from gearopt.models.readers.parts.categories import Features
from gearopt.models.readers.parts.links import class_names, linked
from gearopt.models.readers.parts.tensors import Tensor, TensorBuilder, add

_LINKS = {
    **dict.fromkeys(("Logloss", "CrossEntropy", "Focal"), "binary"),
    **dict.fromkeys(("MultiClassOneVsAll", "MultiLogloss", "MultiCrossEntropy"), "sigmoid"),
    **dict.fromkeys(("Poisson", "Tweedie"), "exp"),
    "MultiClass": "softmax",
}


def read(content: Entry) -> Booster:
    info, described = content["model_info"], content["features_info"]
    if any(described.get(f"{kind}_features") for kind in ("text", "embedding", "estimated")):
        raise InputError("text and embedding features are not supported; train on numbers and categories")
    inputs = sorted(
        (f["flat_feature_index"], f.get("feature_id", ""))
        for kind in ("float", "categorical")
        for f in described.get(f"{kind}_features", [])
    )
    loss = _setting(info, "params").get("loss_function", {}).get("type")
    if loss is None:
        raise InputError("the file does not name its loss function, so its scores' meaning is unknown; save it again")
    scale, bias = content.get("scale_and_bias", (1, 0))
    link, classes = _LINKS.get(loss, "identity"), _classes(info, loss)

    def predict(builder: TensorBuilder, x: Tensor) -> Tensor:
        splits = Splits(Features(builder, x), content)
        each = [_symmetric(entry, splits) for entry in content.get("oblivious_trees", [])]
        each += [_nested(entry, splits) for entry in content.get("trees", [])]
        forests = [trees.join(column) for column in zip(*each, strict=True)]
        scores = splits.features.forests(forests, ties.single)
        scores = add(builder.multiply(scores, scale), bias or 0)
        if loss == "RMSEWithUncertainty":  # the mean, and the logarithm of the deviation
            return np.concatenate([scores[:1], linked(builder, "exp", builder.multiply(scores[1:], 2))])
        return linked(builder, link, scores)

    names = [name for _, name in inputs]
    chosen = all(names) and names != [str(k) for k in range(len(names))]
    return Booster(inputs[-1][0] + 1, names if chosen else None, class_names(classes) if classes else None, predict)


def _setting(info: Entry, key: str) -> Entry:
    value = info.get(key, {})
    return dict(json.loads(value) if isinstance(value, str) else value)


def _classes(info: Entry, loss: str) -> list[Any]:
    if _LINKS.get(loss) != "binary" and not loss.startswith("MultiClass"):
        return []
    settings = _setting(info, "class_params") or _setting(info, "multiclass_params")
    seen = [int(label) for label in settings.get("class_to_label", [0, 1])]
    if max(len(seen), settings.get("classes_count", 0), len(settings.get("class_names", []))) > len(seen):
        raise InputError("some of its classes had no training rows; train without class_names and classes_count")
    return [settings["class_names"][k] for k in seen] if settings.get("class_names") else seen


def _symmetric(entry: Entry, splits: Splits) -> list[Trees]:
    """One tree for each output. Split k gives bit k of the leaf's number, so the last split is the root."""
    tests = np.array([splits.test(split) for split in reversed(entry.get("splits") or [])]).reshape(-1, 2)
    leaves = np.array(entry["leaf_values"]).reshape(2 ** len(tests), -1)
    rows = np.vstack([np.repeat(tests, 2 ** np.arange(len(tests)), axis=0), np.zeros((len(leaves), 2))])
    at = np.arange(len(rows))
    shape = trees.tree(rows[:, 0], rows[:, 1], np.where(at < len(leaves) - 1, 2 * at + 1, -1), 2 * at + 2)
    return [trees.with_leaves(shape, values) for values in leaves.T]


def _nested(root: Entry, splits: Splits) -> list[Trees]:
    entries, rows = [root], []
    for entry in entries:  # grows as it goes: breadth first
        if "split" in entry:
            rows.append((*splits.test(entry["split"]), len(entries), len(entries) + 1))
            entries += [entry["left"], entry["right"]]
        else:
            rows.append((0, 0.0, -1, -1))
    values = np.broadcast_arrays(*(np.atleast_1d(entry.get("value", 0.0)) for entry in entries))
    feature, threshold, left, right = zip(*rows, strict=True)
    return [trees.tree(feature, threshold, left, right, column) for column in np.transpose(values)]
