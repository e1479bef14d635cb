"""How the kernels are compiled and cached."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: the rounding-error terms assume IEEE arithmetic. Kernels never allocate, so they run without
# Numba's reference counts, which would cost more than the arithmetic on a small network.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def cache_folder() -> Path | None:
    """A writable folder named after all kernel sources: Numba alone would miss a change in a callee's file."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    name = hashlib.sha256(sources + numba.__version__.encode()).hexdigest()[:16]
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "gearopt"
    shared = Path(tempfile.gettempdir()) / f"gearopt-{os.getuid()}"
    for base in (Path(os.environ.get("GEAROPT_CACHE_DIR") or home), shared):
        try:
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            if base == shared and base.lstat().st_uid != os.getuid():  # the cache holds code
                continue
            (base / name).mkdir(exist_ok=True)
            if os.access(base / name, os.W_OK):
                return base / name
        except OSError:
            continue
    return None


def entry(function: Function) -> Function:
    """A kernel that Python calls. It is cached on disk together with its callees."""
    folder, config = cache_folder(), cast(Any, numba.config)
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return cast(Function, numba.njit(cache=folder is not None, nogil=True, **_OPTIONS)(function))
    finally:
        config.CACHE_DIR = before


def inner(function: Function) -> Function:
    """A kernel that only other kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def tiny(function: Function) -> Function:
    """An inner kernel that is always inlined."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))
