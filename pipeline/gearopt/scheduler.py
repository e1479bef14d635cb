"""The connection to a Dask scheduler. Any call on a client can block for good once its scheduler stalls."""

import logging
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from gearopt.errors import InputError

STALL_SECONDS = 30.0
_CONNECT_SECONDS, _CLOSE_SECONDS = 10.0, 1.0


@contextmanager
def connected(address: str) -> Iterator[Any]:
    client = _connect(address)
    try:
        yield client
    finally:
        closer = threading.Thread(target=_close, args=(client,), daemon=True)
        closer.start()
        closer.join(_CLOSE_SECONDS)


def is_lost(client: Any) -> bool:
    """A scheduler that comes back has forgotten its tasks, so a client that tries to reconnect counts as lost."""
    return bool(client.status != "running")


def answers(client: Any) -> bool:
    """A stalled scheduler keeps its connections open, so only a question shows it."""
    from asyncio import CancelledError

    try:
        client.nthreads(callback_timeout=STALL_SECONDS)
    except (Exception, CancelledError):  # Dask has no narrower class for a client that is closing
        return False
    return True


def _connect(address: str) -> Any:
    """In a thread, since Dask's own time limit does not cover the handshake with a stalled scheduler."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed") from None
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)  # it notes a lost connection with a traceback
    attempt = Future[Any]()

    def connect() -> None:
        try:
            attempt.set_result(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            attempt.set_exception(error)

    threading.Thread(target=connect, daemon=True).start()
    try:
        return attempt.result(STALL_SECONDS)
    except (OSError, ValueError) as error:
        attempt.add_done_callback(lambda late: None if late.exception() else _close(late.result()))
        raise InputError(f"--scheduler {address}: cannot connect: {str(error) or 'it does not answer'}") from None


def _close(client: Any) -> None:
    """Dask logs a traceback when it is stopped from reconnecting."""
    logger = logging.getLogger("distributed.client")
    disabled, logger.disabled = logger.disabled, True
    with suppress(OSError):
        client.close()
    logger.disabled = disabled
