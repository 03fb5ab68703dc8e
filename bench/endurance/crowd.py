"""Clients that send requests back to back, in a process of their own.

In this process they would compete for Python's lock with the code that takes the timings.
"""

import multiprocessing
import os
import random
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from multiprocessing.connection import Connection
from multiprocessing.synchronize import Event

from harness import BenchError
from harness.client import Answer, Client

Request = Callable[[Client, str, random.Random], Answer]
"""Sends one request, given an id that no other request has."""

# A client that has lost this many connections is talking to no one.
MAX_BROKEN_CONNECTIONS = 100


@dataclass
class Tally:
    answers: dict[str, tuple[int, bytes]] = field(default_factory=dict)
    """Status and body, by request id."""
    unanswered: dict[str, str] = field(default_factory=dict)

    def add(self, other: "Tally") -> None:
        self.answers |= other.answers
        self.unanswered |= other.unanswered


@contextmanager
def crowd(port: int, clients: int, request: Request, name: str, tally: Tally) -> Iterator[None]:
    """Runs during the block, then finishes its requests and adds them to `tally`.

    `name` starts each id and seeds the clients' random choices.
    """
    stop = multiprocessing.Event()
    results, sender = multiprocessing.Pipe(duplex=False)
    arguments = (port, clients, request, name, stop, sender)
    process = multiprocessing.Process(target=_run_clients, args=arguments)
    process.start()
    sender.close()
    try:
        yield
        stop.set()
        tally.add(results.recv())
    finally:
        process.kill()
        process.join()
        results.close()


def _run_clients(
    port: int, clients: int, request: Request, name: str, stop: Event, sender: Connection
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent, tally = os.getppid(), Tally()

    def run_client(index: int) -> None:
        chance, broken = random.Random(f"{name}-{index}"), 0
        with Client(port) as client:
            for serial in count():
                if stop.is_set() or os.getppid() != parent or broken == MAX_BROKEN_CONNECTIONS:
                    return
                request_id = f"{name}-{index}-{serial}"
                try:
                    answer = request(client, request_id, chance)
                    tally.answers[request_id] = (answer.status, answer.body)
                except BenchError as error:
                    tally.unanswered[request_id] = str(error)
                    broken += 1

    with ThreadPoolExecutor(clients) as threads:
        list(threads.map(run_client, range(clients)))
    if os.getppid() == parent:
        sender.send(tally)
