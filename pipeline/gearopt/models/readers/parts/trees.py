"""Puts decision trees into the graph's flat form."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.models.graph import Trees


def tree(feature: Any, threshold: Any, left: Any, right: Any, value: Any = 0.0, strict: Any = False) -> Trees:
    """One tree with its root first and left < 0 at leaves. Entries that mean nothing become 0."""
    left = np.asarray(left, dtype=np.int64)
    inner = left >= 0
    # A split on "is missing" has an infinite threshold.
    threshold = np.clip(np.asarray(threshold, dtype=np.float64), np.finfo(float).min, np.finfo(float).max)
    return Trees(
        roots=np.zeros(1, dtype=np.int64),
        feature=np.where(inner, feature, 0).astype(np.int64),
        threshold=np.where(inner, threshold, 0.0),
        strict=inner & np.asarray(strict, dtype=np.bool_),
        left=np.where(inner, left, -1),
        right=np.where(inner, np.asarray(right, dtype=np.int64), -1),
        value=np.where(inner, 0.0, np.asarray(value, dtype=np.float64)),
    )


def with_leaves(shape: Trees, values: Any) -> Trees:
    """For one tree that lists its splits first, and then its leaves."""
    return replace(shape, value=np.concatenate([np.zeros(len(values) - 1), values]))


def join(parts: Sequence[Trees]) -> Trees:
    if not parts:
        raise InputError("the ensemble has no trees; train it again")
    moved, offset = [], 0
    for part in parts:
        left, right = (np.where(part.left >= 0, child + offset, -1) for child in (part.left, part.right))
        moved.append(replace(part, roots=part.roots + offset, left=left, right=right))
        offset += len(left)
    return Trees(*(np.concatenate([getattr(part, field.name) for part in moved]) for field in fields(Trees)))


def reordered(source: Trees) -> Trees:
    """One tree whose root is first, with only the nodes that it reaches, and children after their parents."""
    levels, count = [source.roots], 1
    while len(inner := levels[-1][source.left[levels[-1]] >= 0]):
        levels.append(np.concatenate([source.left[inner], source.right[inner]]))
        if (count := count + len(levels[-1])) > len(source.left):
            raise InputError("its nodes do not form trees; save the model again")
    order, place = np.concatenate(levels), np.zeros(len(source.left), dtype=np.int64)
    place[order] = np.arange(count)
    left = np.where(source.left < 0, -1, place[source.left])
    columns = (source.feature, source.threshold, left, place[source.right], source.value, source.strict)
    return tree(*(column[order] for column in columns))


def bits(words: Any) -> list[int]:
    """The members of a set that is stored as 32-bit words."""
    return list(np.flatnonzero(np.unpackbits(np.array(words, dtype="<u4").view(np.uint8), bitorder="little")).tolist())
