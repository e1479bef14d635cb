"""How the kernels are compiled and cached."""

import copy
import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: the rounding-error terms assume IEEE arithmetic. Kernels never allocate, so they run without
# Numba's reference counts, which would cost more than the arithmetic on a small network.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# Two short cuts below use Numba's private methods, so a release that they were not tried on goes without them.
_TRIED = numba.__version__.startswith("0.68.")


class _Part(JITCodeLibrary):
    """Code that is only ever linked into an entry, and optimised there. Numba would optimise and assemble each
    inner kernel together with all its callees, which more than doubles the time to compile."""

    def _optimize_final_module(self) -> None:
        """Left to the entry."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """With no machine code there is no address at which to store a Python environment."""
        codegen: Any = copy.copy(self._codegen)
        codegen.set_env = lambda name, environment: None
        return codegen


class _PartCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Part(target.codegen(), "kernel"), *rest)


_INNER: dict[str, Any] = {
    "no_cpython_wrapper": True,
    "pipeline_class": _PartCompiler if _TRIED else Compiler,
    **_OPTIONS,
}
_TINY: dict[str, Any] = {"forceinline": True, **_INNER}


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
        kernel: Any = numba.njit(cache=folder is not None, nogil=True, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = before
    if folder and _TRIED:  # loading machine code needs none of the compiler's tables, which take 0.5 s to import
        kernel._cache.load_overload = kernel._cache._load_overload
    return cast(Function, kernel)


def inner(function: Function) -> Function:
    """A kernel that only other kernels call."""
    return cast(Function, numba.njit(**_INNER)(function))


def tiny(function: Function) -> Function:
    """An inner kernel that is always inlined."""
    return cast(Function, numba.njit(**_TINY)(function))
