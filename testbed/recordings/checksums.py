"""A recording's SHA-512, verified on opening or, for a long file, while it is worked on."""

import hashlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from testbed.errors import InputError
from testbed.recordings.storage import Bytes

_PIECE_BYTES = 1 << 22
_LONG_BYTES = 1 << 24

_Later = Callable[[Bytes, str, InputError], None]
_later: ContextVar[_Later | None] = ContextVar("later", default=None)


def checksum(data: Bytes, stop: threading.Event | None = None) -> str:
    """Return the SHA-512 of the bytes, or of those before `stop` was set."""
    digest, buffer = hashlib.sha512(), np.empty(min(data.size, _PIECE_BYTES), np.uint8)
    for offset in range(0, data.size, _PIECE_BYTES):
        if stop and stop.is_set():
            break
        piece = buffer[: data.size - offset]
        data.fill(piece, [(offset, len(piece))])
        digest.update(piece.data)
    return digest.hexdigest()


def verify(data: Bytes, expected: str, refusal: InputError) -> None:
    """Raise `refusal` unless the checksum is as `expected`: now, or in `verifying_meanwhile`."""
    if (later := _later.get()) and data.size >= _LONG_BYTES:
        later(data, expected, refusal)
    elif checksum(data) != expected:
        raise refusal


@contextmanager
def verifying_meanwhile() -> Iterator[Callable[[], None]]:
    """Verify long files that are opened within this block on a thread of their own.

    The block ends only once they have passed, so nothing of its work may be shown before then.
    Damage is raised in place of any error that it caused. The function yielded raises it sooner.
    """
    pending: list[tuple[Future[str], str, InputError]] = []
    stop = threading.Event()

    def start(data: Bytes, expected: str, refusal: InputError) -> None:
        pending.append((thread.submit(checksum, data, stop), expected, refusal))

    def check(wait: bool = False) -> None:
        for found, expected, refusal in pending:
            if (wait or found.done()) and found.result() != expected:
                raise refusal from None

    with ThreadPoolExecutor(1) as thread:
        token = _later.set(start)
        try:
            try:
                yield check
            except Exception:
                check(wait=True)
                raise
            check(wait=True)
        finally:
            _later.reset(token)
            stop.set()
