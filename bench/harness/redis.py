"""Runs a throwaway Redis."""

import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from harness import LOOPBACK, BenchError
from harness.processes import PATIENCE_SECONDS, find_program, free_port, new_server


@contextmanager
def serve(values: Mapping[str, str]) -> Iterator[str]:
    """Gives the URL of a server that holds `values`."""
    program = find_program("redis-server")
    if program is None:
        raise BenchError("redis-server is missing: apt install redis-server")
    with new_server("redis") as server:
        server.port = free_port()
        server.spawn([program, "--bind", LOOPBACK, "--port", server.port, "--save", ""])
        server.wait_for_port()
        with socket.create_connection((LOOPBACK, server.port), PATIENCE_SECONDS) as connection:
            for key, value in values.items():
                words = [b"SET", key.encode(), value.encode()]
                connection.sendall(
                    b"*3\r\n" + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)
                )
                if (reply := connection.recv(256)) != b"+OK\r\n":
                    raise server.failure(f"SET {key} gave {reply!r}")
        yield f"redis://{LOOPBACK}:{server.port}"
