"""Gives a .cbm file the shape of CatBoost's JSON. It is a FlatBuffer; CatBoost's model.fbs numbers the fields."""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from gearopt.models.readers.boosters.booster import Entry

_DIMENSION, _SPLITS, _SIZES, _STARTS, _CATEGORIES, _NUMBERS = range(6)
_LEAVES, _STEPS, _LEAF_OF_NODE, _TEXTS, _ESTIMATED, _SCALE, _BIAS, _BIASES = 8, *range(10, 17)
_FLAT_INDEX, _BORDERS, _NAME = 2, 3, 4  # of a number's table


@dataclass(frozen=True)
class _Table:
    """A table starts with the distance back to the list of its fields' offsets."""

    data: bytes
    at: int

    def number(self, field: int, kind: str, default: float) -> Any:
        at = self._place(field)
        return self._read(kind, at) if at else default

    def table(self, field: int) -> "_Table":
        return _Table(self.data, self._follow(self._place(field)))

    def array(self, field: int, kind: str) -> Any:
        if not (at := self._place(field)):
            return np.zeros(0, kind)
        return np.frombuffer(self.data, kind, self._read("<I", self._follow(at)), self._follow(at) + 4)

    def text(self, field: int) -> str:
        return bytes(self.array(field, "u1")).decode(errors="replace")

    def tables(self, field: int) -> list["_Table"]:
        places = range(len(self.array(field, "<u4")))
        return [_Table(self.data, self._follow(self._follow(self._place(field)) + 4 + 4 * k)) for k in places]

    def _place(self, field: int) -> int:
        fields = self.at - self._read("<i", self.at)
        offset = self._read("<H", fields + 4 + 2 * field) if 4 + 2 * field < self._read("<H", fields) else 0
        return int(offset and self.at + offset)

    def _follow(self, at: int) -> int:
        return int(at + self._read("<I", at))

    def _read(self, kind: str, at: int) -> Any:
        return struct.unpack_from(kind, self.data, at)[0]


def parse(data: bytes) -> Entry:
    """Categories are only noted: the file lacks their labels, so it is refused."""
    size, root = struct.unpack_from("<II", data, 4)
    if len(data) < 8 + size:
        raise EOFError("the data end too early")
    core = _Table(data, 8 + root)
    model = core.table(1)
    numbers = model.tables(_NUMBERS)
    described = {
        "float_features": [
            {"feature_index": k, "flat_feature_index": f.number(_FLAT_INDEX, "<i", -1), "feature_id": f.text(_NAME)}
            for k, f in enumerate(numbers)
        ],
        "categorical_features": [
            {"feature_index": k, "flat_feature_index": f.number(1, "<i", -1)}
            for k, f in enumerate(model.tables(_CATEGORIES))
        ],
        "text_features": model.tables(_TEXTS) + model.tables(_ESTIMATED),
    }
    content = {
        "model_info": {entry.text(0): entry.text(1) for entry in core.tables(2)},
        "features_info": described,
        "scale_and_bias": (
            model.number(_SCALE, "<d", 1),
            model.array(_BIASES, "<f8").tolist() or model.number(_BIAS, "<d", 0),
        ),
    }
    if described["categorical_features"] or described["text_features"]:
        return content
    splits = [
        {"split_type": "FloatFeature", "float_feature_index": k, "border": border}
        for k, f in enumerate(numbers)
        for border in f.array(_BORDERS, "<f4").tolist()
    ]
    return content | _trees(model, splits)


def _trees(model: _Table, splits: list[Entry]) -> Entry:
    chosen, sizes, starts = (model.array(field, "<i4").tolist() for field in (_SPLITS, _SIZES, _STARTS))
    leaves, width = model.array(_LEAVES, "<f8"), model.number(_DIMENSION, "<i", 1)
    steps, leaf_of = model.array(_STEPS, "<u4").tolist(), model.array(_LEAF_OF_NODE, "<u4").tolist()
    if not steps:
        parts = np.split(leaves, np.cumsum([width << size for size in sizes])[:-1])
        return {
            "oblivious_trees": [
                {"splits": [splits[k] for k in chosen[start : start + size]], "leaf_values": part}
                for start, size, part in zip(starts, sizes, parts, strict=True)
            ]
        }
    unvisited = set(range(len(steps)))

    def nested(at: int) -> Entry:
        """A node holds the distances to its two children. 0 leads to the node's own leaf."""
        unvisited.remove(at)
        leaf = {"value": leaves[leaf_of[at] : leaf_of[at] + width]}
        left, right = (nested(at + step) if step else leaf for step in (steps[at] & 0xFFFF, steps[at] >> 16))
        return {"split": splits[chosen[at]], "left": left, "right": right} if steps[at] else leaf

    return {"trees": [nested(start) for start in starts]}
