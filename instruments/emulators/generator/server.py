"""Serve lines of text on 127.0.0.1, in the order in which they were sent."""

import contextlib
import selectors
import socket
import struct
import threading
from collections.abc import Callable

from testbed.errors import TestbedError

_LONGEST_LINE = 4096


class LineServer:
    """One thread serves every client, the oldest first, as an instrument has one parser.

    So a command left behind on an abandoned connection cannot undo one sent on the next.
    """

    def __init__(self, port: int, execute: Callable[[str], str | None]) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except (OSError, OverflowError) as error:
            raise TestbedError(f"cannot listen on port {port} ({error}); try another") from None
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        self._execute = execute
        self._unfinished: dict[socket.socket, bytes] = {}
        self._lock, self._closing = threading.RLock(), threading.Event()
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def disconnect(self) -> None:
        """Reset every connection."""
        with self._lock:
            for client in list(self._unfinished):
                with contextlib.suppress(OSError):
                    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                self._drop(client)

    def close(self) -> None:
        """Stop serving. No line is carried out after this returns."""
        self._closing.set()
        self._thread.join()
        self.disconnect()
        self._selector.close()
        self._listener.close()

    def _serve(self) -> None:
        while not self._closing.is_set():
            self._selector.select(0.02)
            with self._lock:
                for client in list(self._unfinished):
                    self._answer(client)
                with contextlib.suppress(OSError):
                    client = self._listener.accept()[0]
                    client.setblocking(False)
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._selector.register(client, selectors.EVENT_READ)
                    self._unfinished[client] = b""

    def _answer(self, client: socket.socket) -> None:
        try:
            if not (data := client.recv(1 << 16)):
                raise ConnectionError
            if hasattr(socket, "TCP_QUICKACK"):  # Else a client's next line waits 40 ms.
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            *lines, rest = (self._unfinished[client] + data).split(b"\n")
            if max(map(len, [*lines, rest])) >= _LONGEST_LINE:
                raise ConnectionError
            self._unfinished[client] = rest
            for line in lines:
                if reply := self._execute(line.decode("ascii", "replace").strip()):
                    client.sendall(reply.encode("ascii", "replace") + b"\n")
        except BlockingIOError:  # Nothing has come, or the client does not read its replies.
            return
        except OSError:
            self._drop(client)

    def _drop(self, client: socket.socket) -> None:
        if self._unfinished.pop(client, None) is not None:
            self._selector.unregister(client)
            client.close()
