"""The kernels' names that the rest of gearopt uses."""

from gearopt_kernels.bounds.claim import Claim
from gearopt_kernels.bounds.program import TINY, ULP
from gearopt_kernels.bounds.space import Space
from gearopt_kernels.bounds.state import BOX, FIRST_WITNESS, LIMIT, PARKED, SHARE, TRIES
from gearopt_kernels.bounds.stream import BOUND, CUT_BOX, CUT_NODE, END, FORGET, PLANE, WITNESS
from gearopt_kernels.guides.descent import QUICK, RESTARTS, SHARED_POOL, THOROUGH

__all__ = [
    "BOUND", "BOX", "CUT_BOX", "CUT_NODE", "END", "FIRST_WITNESS", "FORGET", "LIMIT", "PARKED", "PLANE", "QUICK",
    "RESTARTS", "SHARE", "SHARED_POOL", "THOROUGH", "TINY", "TRIES", "ULP", "WITNESS", "Claim", "Space",
]  # fmt: skip
