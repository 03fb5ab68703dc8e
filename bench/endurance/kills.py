"""Kills workers and reloads under load, times each recovery, and has the effects audited."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from endurance.admin import Worker, read_status
from endurance.audit import audit, read_database
from endurance.crowd import Tally, crowd
from endurance.findings import Finding, timing
from harness import rex
from harness.client import Answer, Client
from harness.command import progress
from harness.processes import children, descriptors, kill_child, pss_megabytes
from harness.report import met, number

CLIENTS = 32
MAX_SLEEP_MILLIS = 60
WARM_UP_SECONDS = 2
PAUSE_SECONDS = (0.02, 0.1)
POLL_SECONDS = 0.0005
SHARE_KILLING_ALL = 0.03
SHARE_DURING_RELOAD = 0.04
# The pool fills one worker before it uses the next, so a blind pick would mostly hit idle ones.
SHARE_AIMED_AT_BUSY = 0.75
MAX_RECOVERY_MILLIS = 20
ERRORS_SHOWN = 10


@dataclass
class Storm:
    running: rex.Rex
    admin: Client
    workers: int
    chance: random.Random
    kills: int = 0
    reloads: int = 0
    one_replaced: list[float] = field(default_factory=list)
    all_replaced: list[float] = field(default_factory=list)

    def rage(self, kills: int) -> None:
        while self.kills < kills:
            time.sleep(self.chance.uniform(*PAUSE_SECONDS))
            draw = self.chance.random()
            if draw < SHARE_KILLING_ALL and kills - self.kills >= self.workers:
                self._time_recovery(read_status(self.admin).ready, self.all_replaced)
            elif draw > 1 - SHARE_DURING_RELOAD:
                self._kill_during_reload()
            else:
                self._time_recovery(self._pick_one(), self.one_replaced)

    def settle(self) -> None:
        self.running.server.wait_until(
            lambda: read_status(self.admin).is_settled(self.workers), "the pool to settle"
        )

    def _pick_one(self) -> list[Worker]:
        workers = read_status(self.admin).workers
        aim, position = self.chance.random(), self.chance.random()
        busy = [worker for worker in workers if worker.in_flight]
        candidates = busy if busy and aim < SHARE_AIMED_AT_BUSY else workers
        return [candidates[int(position * len(candidates))]]

    def _kill(self, victims: list[Worker]) -> set[int]:
        killed = {victim.pid for victim in victims if kill_child(self.running.pid, victim.pid)}
        self.kills += len(killed)
        return killed

    def _await_replacements(self, killed: set[int]) -> None:
        def replaced() -> bool:
            ready = {worker.pid for worker in read_status(self.admin).ready}
            return len(ready - killed) >= self.workers

        self.running.server.wait_until(replaced, "a killed worker's replacement", POLL_SECONDS)

    def _time_recovery(self, victims: list[Worker], millis: list[float]) -> None:
        began = time.perf_counter()
        if killed := self._kill(victims):
            self._await_replacements(killed)
            millis.append((time.perf_counter() - began) * 1000)

    def _kill_during_reload(self) -> None:
        """Not timed, since a reload may have the replacement under way before the kill."""
        with Client(self.running.admin_port) as reloader, ThreadPoolExecutor(1) as thread:
            reload = thread.submit(reloader.ok, "/reload", "POST")
            time.sleep(self.chance.uniform(0, 0.04))
            killed = self._kill(self._pick_one())
            reload.result()
        self.reloads += 1
        self._await_replacements(killed)
        self.settle()


def survive(launch: rex.Launch, kills: int, seed: int) -> list[Finding]:
    progress(f"{kills:,} kills under load…")
    tally = Tally()
    with rex.serve(launch) as running, Client(running.admin_port) as admin:
        server, storm = running.server, Storm(running, admin, launch.workers, random.Random(seed))
        with crowd(server.port, CLIENTS, _work, f"warm{seed}", tally):
            time.sleep(WARM_UP_SECONDS)
        before = _holdings(storm)
        with crowd(server.port, CLIENTS, _work, f"storm{seed}", tally):
            storm.rage(kills)
        after = _holdings(storm)
        replays = read_status(admin).replays
        with Client(server.port) as client:
            database = read_database(client)
        # The log is complete only once the server has exited.
        server.stop()
        log = server.log.read_text()
    # The log goes with its temporary folder, and these lines explain any failed request.
    for line in [line for line in log.splitlines() if " ERROR " in line][:ERRORS_SHOWN]:
        progress(line)
    untested = [] if replays else ["no kill hit a request, so nothing was proved"]
    return [
        Finding("Workers killed", f"{storm.kills:,}"),
        Finding("Times that all were killed at once", f"{len(storm.all_replaced):,}"),
        Finding("Reloads, each with a kill during it", f"{storm.reloads:,}"),
        Finding("Replays", f"{replays:,}", "> 0", met(replays > 0), untested),
        *audit(tally, database, log),
        timing("Kill until the replacement is ready", storm.one_replaced, MAX_RECOVERY_MILLIS),
        timing(f"Kill of all until all {launch.workers} are ready", storm.all_replaced),
        *(
            Finding(f"Supervisor's {what}, before and after", f"{before[what]} → {after[what]}")
            for what in before
        ),
    ]


def _work(client: Client, request_id: str, chance: random.Random) -> Answer:
    return client.send(f"/work?id={request_id}&sleep={chance.randint(0, MAX_SLEEP_MILLIS)}", "POST")


def _holdings(storm: Storm) -> dict[str, str]:
    storm.settle()
    # Closed connections and exited workers are cleared away a moment after the fact.
    time.sleep(0.5)
    pid = storm.running.pid
    return {
        "memory (PSS)": f"{number(pss_megabytes(pid))} MB",
        "descriptors": str(descriptors(pid)),
        "child processes": str(len(children(pid))),
    }
