"""What a solver says about a query."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal


class SolverError(RuntimeError):
    """The solver crashed, reported an error or said something that is not SMT-LIB."""


@dataclass(frozen=True)
class Answer:
    """`values` maps symbol names to a model's values after `sat`. `reason` says why the status is `unknown`.

    A value that is irrational in the model is a close fraction, so callers confirm a model before they use it.
    """

    status: Literal["sat", "unsat", "unknown"]
    values: Mapping[str, Fraction] = field(default_factory=dict)
    reason: str = ""
