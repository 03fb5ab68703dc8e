"""Just enough of a WebSocket client to send and receive short texts on loopback."""

import socket
from typing import Self

from harness import LOOPBACK
from harness.client import TIMEOUT_SECONDS

TEXT, CLOSE, PING, PONG = 1, 8, 9, 10
MAX_SHORT_BYTES = 125
HANDSHAKE = (
    "GET {path} HTTP/1.1\r\nhost: localhost\r\nconnection: upgrade\r\nupgrade: websocket\r\n"
    "sec-websocket-version: 13\r\nsec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)


class ClosedError(ConnectionError):
    """The server sent a close frame."""

    def __init__(self, code: int) -> None:
        super().__init__(f"closed with {code}")
        self.code = code


class WebSocket:
    """Every failure is an `OSError`."""

    def __init__(self, port: int, path: str) -> None:
        self._socket = socket.create_connection((LOOPBACK, port), TIMEOUT_SECONDS)
        self._input = self._socket.makefile("rb")
        self._socket.sendall(HANDSHAKE.format(path=path).encode())
        status = self._input.readline()
        if b" 101 " not in status:
            raise ConnectionError(f"the handshake got {status!r}")
        while self._input.readline().strip():
            pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._input.close()
        self._socket.close()

    def send(self, text: str) -> None:
        self._write(TEXT, text.encode())

    def receive(self) -> str:
        while True:
            first, length = self._read(2)
            if length > MAX_SHORT_BYTES:
                raise ConnectionError("a message is too long for this client")
            opcode, payload = first & 15, self._read(length)
            if opcode == TEXT:
                return payload.decode()
            if opcode == CLOSE:
                raise ClosedError(int.from_bytes(payload[:2]))
            if opcode == PING:
                self._write(PONG, payload)

    def _read(self, count: int) -> bytes:
        data = self._input.read(count)
        if len(data) < count:
            raise ConnectionError("the connection ended with no close frame")
        return data

    def _write(self, opcode: int, payload: bytes) -> None:
        assert len(payload) <= MAX_SHORT_BYTES
        # A mask of zeros leaves the payload as it is.
        self._socket.sendall(bytes([0x80 | opcode, 0x80 | len(payload), 0, 0, 0, 0]) + payload)
