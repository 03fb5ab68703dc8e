"""Replaces everything at once: workers, code, supervisors and the database server, under load.

Two supervisors on Sentinel or PostgreSQL serve transactions, jobs and sockets. The data is audited.
"""

import random
import shutil
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from endurance import supervisor
from endurance.audit import read_database
from endurance.findings import Finding
from endurance.ledger import ACCOUNTS, Attempt, Ending, audit
from endurance.supervisor import Supervisor
from harness import BENCH, BenchError, postgres, rex
from harness.client import Client
from harness.command import progress
from harness.redis import SentinelGroup
from harness.websocket import ClosedError, WebSocket

WORKERS = 4
# For each supervisor.
HTTP_CLIENTS, SOCKET_CLIENTS = 8, 2
PAUSE_SECONDS = 0.02
TRANSFERS_PER_ORDER = 20
GOING_AWAY = 1001
ERRORS_SHOWN = 10
CONFIG = """
[server]
timeout_ms = 25_000
[jobs]
lease_ms = 2000
backoff_ms = 100
concurrency = 64
"""


@dataclass(frozen=True)
class Plan:
    """How many of each there are to be, at least."""

    worker_kills: int
    reloads: int
    upgrades: int
    supervisor_kills: int
    failovers: int

    @classmethod
    def around(cls, worker_kills: int) -> "Plan":
        return cls(worker_kills, *(max(1, worker_kills // share) for share in (20, 10, 20, 50)))


def replace_everything(launch: rex.Launch, plan: Plan, seed: int, with_sql: bool) -> list[Finding]:
    progress(f"everything at once: {plan}…")
    transfers: list[Attempt] = []
    messages: list[Attempt] = []
    with ExitStack() as stack:
        group = stack.enter_context(postgres.serve()) if with_sql else SentinelGroup(stack)
        if with_sql:
            project = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rex-bench-")))
            for layer in (launch.project, BENCH / "soak-tables"):
                shutil.copytree(layer, project, dirs_exist_ok=True)
            launch = replace(launch, project=project)
        launch = replace(launch, db=group.url, workers=WORKERS, config=CONFIG)
        pair = [stack.enter_context(supervisor.serve(launch, name)) for name in ("a", "b")]
        stop = threading.Event()
        began = time.monotonic()
        with ThreadPoolExecutor(2 * (HTTP_CLIENTS + SOCKET_CLIENTS)) as threads:
            clients = [
                threads.submit(send, target, f"{seed}{target.server.name}{index}", stop, attempts)
                for target in pair
                for send, attempts, number in [
                    (_send_transfers, transfers, HTTP_CLIENTS),
                    (_send_messages, messages, SOCKET_CLIENTS),
                ]
                for index in range(number)
            ]
            try:
                done = _disrupt(pair, group, plan, random.Random(seed))
            finally:
                stop.set()
        for client in clients:
            client.result()
        seconds = time.monotonic() - began
        done["Failovers of a running primary"] = group.failovers() - plan.failovers
        failed_jobs = _wait_for_jobs(pair[0])
        with Client(pair[0].server.port) as reader:
            database = read_database(reader)
            database |= read_database(reader, "/table-rows") if with_sql else {}
        errors = [
            line
            for each in pair
            for line in each.server.log.read_text().splitlines()
            if " ERROR " in line
        ]
    for line in errors[:ERRORS_SHOWN]:
        progress(line)
    outages = {each.server.name: each.outages for each in pair}
    return [
        Finding("Time", f"{seconds:,.0f} s"),
        *(Finding(what, f"{times:,}") for what, times in done.items()),
        *audit(transfers, messages, outages, database, failed_jobs),
    ]


def _disrupt(
    pair: list[Supervisor],
    group: SentinelGroup | postgres.Postgres,
    plan: Plan,
    chance: random.Random,
) -> Counter[str]:
    """Failovers follow each other on one thread, while this one does all else, in random order.

    The other disruptions are spread over the failovers, and go on until the last is over.
    """
    done = Counter(
        dict.fromkeys(["Workers killed", "Reloads", "Upgrades", "Supervisors killed"], 0)
    )
    goals = dict(
        zip(
            done,
            (plan.worker_kills, plan.reloads, plan.upgrades, plan.supervisor_kills),
            strict=True,
        )
    )
    with ThreadPoolExecutor(1) as thread:
        for failover in range(1, plan.failovers + 1):
            recovery = thread.submit(group.kill_primary)
            due = {what: goal * failover // plan.failovers for what, goal in goals.items()}
            while not recovery.done() or any(done[what] < due[what] for what in due):
                weights = [
                    max(due[what] - done[what], 0.05 * goals[what] / plan.failovers) for what in due
                ]
                [what] = chance.choices(list(due), weights)
                done[what] += _strike(what, chance.choice(pair), chance)
                time.sleep(chance.uniform(0.02, 0.2))
            recovery.result()
            done["Database primaries killed"] += 1
            progress(f"  {dict(done)}")
    return done


def _strike(what: str, target: Supervisor, chance: random.Random) -> bool:
    if what == "Workers killed":
        return target.kill_worker(chance.random())
    actions = {
        "Reloads": target.reload,
        "Upgrades": target.upgrade,
        "Supervisors killed": target.kill_and_restart,
    }
    actions[what]()
    return True


def _wait_for_jobs(target: Supervisor) -> int:
    """Gives the number that failed."""
    with target.admin() as admin:

        def is_empty() -> bool:
            jobs = admin.json("/status")["jobs"]
            return not (jobs["waiting"] or jobs["running"])

        target.server.wait_until(is_empty, "the jobs to finish", 0.2)
        return int(admin.json("/status")["jobs"]["failed"])


def _send_transfers(
    target: Supervisor, name: str, stop: threading.Event, attempts: list[Attempt]
) -> None:
    chance = random.Random(name)
    with Client(target.server.port) as client:
        for serial in count():
            if stop.wait(PAUSE_SECONDS):
                return
            key, began = f"{name}-{serial}", time.monotonic()
            source, destination = chance.sample(range(ACCOUNTS), 2)
            path = f"/transfer?id={key}&from={source}&to={destination}"
            path += "&order=1" * (serial % TRANSFERS_PER_ORDER == 0)
            try:
                answer = client.send(path, "POST")
                ending = Ending.ACKNOWLEDGED if answer.status == 200 else Ending.REFUSED
                detail = str(answer)
            except BenchError as error:
                ending, detail = Ending.BROKEN, str(error)
            attempts.append(
                Attempt(key, target.server.name, began, time.monotonic(), ending, detail)
            )


def _send_messages(
    target: Supervisor, name: str, stop: threading.Event, attempts: list[Attempt]
) -> None:
    """Connects again whenever its socket closes, as a browser's script would."""
    keys = (f"socket-{name}-{serial}" for serial in count())

    def note(ending: Ending, detail: str = "") -> None:
        attempts.append(Attempt(key, target.server.name, began, time.monotonic(), ending, detail))

    while not stop.wait(PAUSE_SECONDS):
        key, began = next(keys), time.monotonic()
        try:
            with WebSocket(target.server.port, "/chat") as socket:
                while not stop.wait(PAUSE_SECONDS):
                    socket.send(key)
                    echo = socket.receive()
                    note(Ending.ACKNOWLEDGED if echo == key else Ending.REFUSED, echo)
                    key, began = next(keys), time.monotonic()
        except ClosedError as closed:
            note(Ending.SENT_AWAY if closed.code == GOING_AWAY else Ending.REFUSED, str(closed))
        except OSError as error:
            note(Ending.BROKEN, repr(error))
