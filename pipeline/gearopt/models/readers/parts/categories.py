"""Inputs that name a category. No gate takes part: a proof would cut on that, and never on the variable."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from gearopt.errors import InputError
from gearopt.models.builder import Linear, Step, exact
from gearopt.models.graph import Categories, Trees
from gearopt.models.readers.parts import ties
from gearopt.models.readers.parts.tensors import Tensor, TensorBuilder, lift, total, vector

# A code reaches this share below its whole number, so that no bound has to decide a tie there.
_EARLY = 2.0**-36


def spelled(label: Any) -> str:
    """A category or a class as a user would write it: 2, not 2.0."""
    text = label.decode() if isinstance(label, bytes) else str(label)
    return text.removesuffix(".0") if isinstance(label, float | np.floating) else text


def one_hot(builder: TensorBuilder, x: Linear, labels: Sequence[Any]) -> Tensor:
    """1 for the label that x stands for, and 0 for the others. From now on that input takes only these labels."""
    if x not in builder.inputs:
        raise InputError("its categories are computed from other values; encode the inputs themselves")
    numeric = all(isinstance(label, Real) and not isinstance(label, bool) for label in labels)
    names = [spelled(label) for label in labels]
    # A user means the decimal that a float prints as.
    values = [Fraction(name) for name in names] if numeric else [exact(sorted(names).index(name)) for name in names]
    order = sorted(range(len(labels)), key=values.__getitem__)
    found = Categories(tuple(names[k] for k in order), tuple(values[k] for k in order), numeric)
    if len(set(values)) != len(values) or builder.categories.setdefault(x.terms[0][0], found) != found:
        raise InputError("the lists of one input's categories repeat or disagree; train the model again")
    kinks = [x - found.values[0], *(builder.apply("relu", [x - v])[0] for v in found.values[1:-1]), Linear()]
    ramps = [
        (a - b) / (high - low) for (a, b), (low, high) in zip(pairwise(kinks), pairwise(found.values), strict=False)
    ]
    return builder.settle(vector(a - b for a, b in pairwise([Linear.of(1), *ramps, Linear()])))[np.argsort(order)]


class Features:
    """What an ensemble's trees read: its inputs, and after them a 0 or 1 for each set that a split tests."""

    def __init__(self, builder: TensorBuilder, x: Tensor, first_code_from: int = 0) -> None:
        """An input without labels is a code, and is rounded down. Code 0 starts at `first_code_from`."""
        self.builder, self.columns, self._first = builder, list(lift(x)), first_code_from
        self._cells: dict[tuple[int, int], Linear] = {}  # by feature and code
        self._sets: dict[tuple[int, frozenset[int]], int] = {}

    def label(self, feature: int, labels: Sequence[Any]) -> None:
        """Code k of this feature stands for labels[k]."""
        flags = one_hot(self.builder, self.columns[feature], labels)
        self._cells.update(((feature, code), flag) for code, flag in enumerate(flags))

    def add(self, value: Linear) -> int:
        self.columns.append(value)
        return len(self.columns) - 1

    def member(self, feature: int, codes: Iterable[int]) -> int:
        """The number of the column that is 1 where the feature has one of the codes."""
        key = (int(feature), frozenset(map(int, codes)))
        if key not in self._sets:
            self._sets[key] = self.add(total(self._cell(key[0], code) for code in sorted(key[1])))
        return self._sets[key]

    def forests(self, parts: Sequence[Trees], rounding: Step) -> Tensor:
        """The sum of each part's trees, which test rounding(column)."""
        return ties.forests(self.builder, vector(self.columns), parts, rounding)

    def _cell(self, feature: int, code: int) -> Linear:
        if (feature, code) not in self._cells:
            start, end = (k - _EARLY * max(k, 1) for k in (code, code + 1))
            tests = [(end, True, 1), (self._first + _EARLY if self._first and not code else start, True, -1)]
            self._cells[feature, code] = ties.stumps(self.builder, self.columns[feature], tests, ties.double)
        return self._cells[feature, code]
