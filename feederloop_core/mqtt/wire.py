"""The socket under the MQTT client: buffered, and bounded both ways."""

import socket
import ssl
from collections.abc import Callable

from feederloop_core.limits import MAX_PACKET_BYTES

_CHUNK_BYTES = 65_536
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Wire:
    """Stands in for paho's socket.

    paho makes three system calls to read a packet and one to write it, buffers a packet of any size, and
    swallows the error that ends a connection. This makes one call for a burst, skips oversized packets,
    and keeps the error.
    """

    def __init__(self, sock: socket.socket, on_oversized: Callable[[int], None]) -> None:
        self.error: OSError | None = None
        self.unsent = bytearray()
        self.muted = False
        self.reads = 0
        self._sock = sock
        self._on_oversized = on_oversized
        self._received = bytearray()
        self._packet_left = 0
        self._skip_left = 0
        self.fileno = sock.fileno
        self.setblocking = sock.setblocking

    def pending(self) -> int:
        """The bytes left of a packet that has arrived whole. aiomqtt reads on while there are any."""
        while not self._packet_left:
            skipped = min(self._skip_left, len(self._received))
            del self._received[:skipped]
            self._skip_left -= skipped
            size = packet_size(self._received)
            if size <= MAX_PACKET_BYTES:
                self._packet_left = size if size <= len(self._received) else 0
                break
            self._skip_left = size
            self._on_oversized(size)
        return self._packet_left

    def recv(self, count: int) -> bytes:
        if not self.pending():
            try:
                chunk = self._sock.recv(_CHUNK_BYTES)
            except _WOULD_BLOCK:
                raise BlockingIOError from None
            except OSError as error:
                self.error = error
                raise
            if not chunk:
                return b""
            self.reads += 1
            self._received += chunk
            if not self.pending():
                raise BlockingIOError
        data = bytes(self._received[: min(count, self._packet_left)])
        del self._received[: len(data)]
        self._packet_left -= len(data)
        return data

    def send(self, data: bytes) -> int:
        if not self.muted:
            self.unsent += data
        return len(data)

    def flush(self) -> None:
        """Write what the socket will take now."""
        try:
            while self.unsent:
                del self.unsent[: self._sock.send(self.unsent[:_CHUNK_BYTES])]
        except _WOULD_BLOCK:
            pass
        except OSError:
            # The reading side meets the same fault, and learns more of it: a TLS alert, for one.
            self.unsent.clear()

    def close(self) -> None:
        self.flush()
        self._sock.close()


def packet_size(data: bytearray) -> int:
    """The size of the packet that `data` starts with (MQTT 3.1.1, 2.2.3), or 0 until its header is in."""
    length = 0
    for index, byte in enumerate(data[1:5]):
        length |= (byte & 0x7F) << (7 * index)
        if byte < 0x80 or index == 3:
            return 2 + index + length
    return 0
