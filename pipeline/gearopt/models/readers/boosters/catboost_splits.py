"""Turns CatBoost's splits into thresholds on columns: numbers, one-hot tests and statistics of categories (CTRs).

CatBoost knows a category only by its hash. A JSON file that was saved with its pool also holds the labels.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from gearopt.errors import InputError
from gearopt.models.readers.boosters.booster import Entry
from gearopt.models.readers.parts import ties, trees
from gearopt.models.readers.parts.categories import Features
from gearopt.models.readers.parts.tensors import vector

Test = tuple[int, float]  # a column, and the border that it must exceed
_MULTIPLIER = 0x4906BA494954CB65
_MAX_COMBINATIONS = 20_000


class Splits:
    def __init__(self, features: Features, content: Entry) -> None:
        described = content["features_info"]
        self.features, self._statistics = features, dict[int, int]()
        self._numbers = {f["feature_index"]: f["flat_feature_index"] for f in described.get("float_features", [])}
        self._categories = {f["feature_index"]: f for f in described.get("categorical_features", [])}
        self._tables = {key: _table(table) for key, table in content.get("ctr_data", {}).items()}
        # Splits are numbered through the borders of numbers, the one-hot values and the borders of statistics.
        self._first = sum(len(f.get("borders") or []) for f in described.get("float_features", []))
        self._first += sum(len(f.get("values", [])) for f in self._categories.values())
        self._ctrs = described.get("ctrs", [])
        self._ctr_of = [k for k, ctr in enumerate(self._ctrs) for _ in ctr["borders"]]
        labels = {_signed(entry["hash"]): entry["value"] for entry in described.get("cat_features_hash") or []}
        if self._categories and not labels:
            raise InputError(
                "it has categorical features, but not their labels; "
                'save it with model.save_model("model.json", format="json", pool=TRAINING_POOL)'
            )
        self._hashes = {index: self._seen(index, list(labels)) for index in self._categories}
        for index, hashes in self._hashes.items():
            features.label(self._categories[index]["flat_feature_index"], [labels[value] for value in hashes])

    def test(self, split: Entry) -> Test:
        kind = split["split_type"]
        if kind == "FloatFeature":
            return self._numbers[split["float_feature_index"]], float(np.float32(split["border"]))
        if kind == "OneHotFeature":
            return self._is(split["cat_feature_index"], split["value"])
        if kind != "OnlineCtr":
            raise InputError(f"splits of the kind {kind!r} are not supported; train on numbers and categories")
        k = self._ctr_of[split["split_index"] - self._first]
        if k not in self._statistics:
            self._statistics[k] = self._statistic(self._ctrs[k])
        return self._statistics[k], float(np.float32(split["border"]))

    def _seen(self, index: int, hashes: list[int]) -> list[int]:
        """The file has one list of labels for all features. A feature's own table, if any, tells which are its."""
        for ctr in self._ctrs:
            if ctr["elements"] == [{"cat_feature_index": index, "combination_element": "cat_feature_value"}]:
                return [value for value in hashes if _combined([value]) in self._tables[ctr["identifier"]][0]]
        return hashes

    def _is(self, index: int, value: int) -> Test:
        codes = [code for code, known in enumerate(self._hashes[index]) if known == _signed(value)]
        return self.features.member(self._categories[index]["flat_feature_index"], codes), 0.5

    def _statistic(self, ctr: Entry) -> int:
        """A column that looks the statistic up, by a tree with a leaf for each combination of its elements."""
        ladders = [self._ladder(element) for element in ctr["elements"]]
        if prod(map(len, ladders)) > _MAX_COMBINATIONS:
            raise InputError("it combines too many categories; train with max_ctr_complexity=1")
        states: list[tuple[tuple[int, ...], int]] = [((), 0)]  # the values found so far, and the rung to try next
        rows = []
        for found, rung in states:  # grows as it goes
            while len(found) < len(ladders) and rung == len(ladders[len(found)]) - 1:
                found, rung = (*found, ladders[len(found)][rung][0]), 0
            if len(found) == len(ladders):
                rows.append((0, 0.0, -1, -1, _value(ctr, *self._tables[ctr["identifier"]], _combined(found))))
                continue
            value, test = ladders[len(found)][rung]
            rows.append((*test, len(states), len(states) + 1, 0.0))
            states += [(found, rung + 1), ((*found, value), 0)]
        used, feature = np.unique([row[0] for row in rows], return_inverse=True)
        tree = trees.tree(feature, *list(zip(*rows, strict=True))[1:])
        x = vector(self.features.columns[k] for k in used)
        return self.features.add(ties.forests(self.features.builder, x, [tree], ties.single)[0])

    def _ladder(self, element: Entry) -> list[tuple[int, Test]]:
        """The element's values, each with its test. The last holds where no other does."""
        if element["combination_element"] == "cat_feature_value":
            index = element["cat_feature_index"]
            return [(value, self._is(index, value)) for value in self._hashes[index]]
        kind = "FloatFeature" if element["combination_element"] == "float_feature" else "OneHotFeature"
        test = self.test({**element, "split_type": kind})
        return [(1, test), (0, test)]


def _signed(value: int) -> int:
    return (value + 2**31) % 2**32 - 2**31


def _combined(values: Sequence[int]) -> int:
    key = 0
    for value in values:
        key = _MULTIPLIER * (key + _MULTIPLIER * value) % 2**64
    return key


def _table(table: Entry) -> tuple[dict[int, list[float]], int]:
    flat, stride = table["hash_map"], table["hash_stride"]
    return {int(flat[k]): flat[k + 1 : k + stride] for k in range(0, len(flat), stride)}, table["counter_denominator"]


def _value(ctr: Entry, table: dict[int, list[float]], denominator: int, key: int) -> float:
    kind, border, counts = ctr["ctr_type"], ctr["target_border_idx"], table.get(key, [])
    if kind in ("Counter", "FeatureFreq"):
        good, count = sum(counts), float(denominator)
    elif kind in ("Borders", "Buckets"):
        good, count = sum(counts[border + 1 :] if kind == "Borders" else counts[border : border + 1]), sum(counts)
    else:
        good, count = counts or (0, 0)
    prior, weight, shift, scale = (
        np.float32(ctr[k]) for k in ("prior_numerator", "prior_denomerator", "shift", "scale")
    )
    return float(((np.float32(good) + prior) / (np.float32(count) + weight) + shift) * scale)
