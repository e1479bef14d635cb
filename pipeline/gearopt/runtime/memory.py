"""How much memory a run may use, and does."""

import contextlib

DEFAULT_LIMIT = 4 * 2**30
_BASELINE = 400 * 2**20  # the interpreter, the kernels and the workers' buffers


def frontier_share(limit: int) -> int:
    """Bytes for the open nodes."""
    return max(limit - _BASELINE, 0) // 2


def memory_used() -> int:
    """Of this process and all below it. Shared pages count once, and spilled ones not at all."""
    import psutil

    used, own = 0, psutil.Process()
    for process in (own, *own.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            info = process.memory_full_info()
            used += min(getattr(info, "pss", info.rss), info.rss - getattr(info, "shared", 0))
    return used
