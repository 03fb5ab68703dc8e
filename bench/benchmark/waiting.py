"""What jobs cost while they wait, and how soon a signal wakes one."""

import shutil
import statistics
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmark.background import Jobs
from benchmark.results import Outcome, Series, Verdict
from benchmark.settings import Settings
from harness import rex
from harness.client import Client
from harness.processes import Server
from harness.report import met, number

NAMES, JOBS_OF_EACH_NAME = 1000, 100
MAX_ADDED_MEGABYTES, MAX_SLOWDOWN = 20, 0.1
SIGNALS_IN_A_ROUND = 20
STEPS_IN_A_WAIT = 500
SHORT_JOURNAL, MAX_WAKE_MILLIS = 2, 50
LONG_JOURNAL, MAX_LONG_WAKE_MILLIS = 10_000, 100


def crowd(settings: Settings) -> Outcome:
    """Two servers take turns at running brief jobs. One of them also has many that wait."""
    with tempfile.TemporaryDirectory(prefix="rex-bench-") as folder:
        project = shutil.copytree(settings.rex.project, Path(folder) / "project")
        scripts = project / "routes/_jobs"
        for index in range(NAMES):
            shutil.copy(scripts / "wake.rex", scripts / f"wake-{index}.rex")
        launch = replace(settings.rex, project=project)
        with rex.serve(launch, "crowded") as crowded, rex.serve(launch, "empty") as empty:
            servers = [crowded.server, empty.server]
            for server in servers:
                Jobs().drive(server, settings.seconds)
            before = crowded.server.pss_megabytes()
            for index in range(NAMES):
                _park(crowded.server, f"wake-{index}", JOBS_OF_EACH_NAME, SHORT_JOURNAL)
            added = crowded.server.pss_megabytes() - before
            waiting = f"{NAMES * JOBS_OF_EACH_NAME:,} waiting jobs"
            series = [Series(f"with {waiting}"), Series("with none")]
            for _ in range(settings.rounds):
                for server, each in zip(servers, series, strict=True):
                    each.samples.append(Jobs().drive(server, settings.seconds))
    slowdown = 1 - series[0].rate / series[1].rate
    verdicts = [
        Verdict(
            f"Memory added by {waiting} of {NAMES:,} names",
            f"< {MAX_ADDED_MEGABYTES} MB PSS",
            f"{number(added)} MB",
            met(added < MAX_ADDED_MEGABYTES),
        ),
        Verdict(
            f"Other jobs beside {waiting}",
            f"< {MAX_SLOWDOWN:.0%} slower",
            f"{slowdown:.1%} slower",
            met(slowdown < MAX_SLOWDOWN),
        ),
    ]
    return Outcome(verdicts, "Jobs that make one write, on SQLite", series)


def signals(settings: Settings) -> Outcome:
    verdicts = []
    for work, entries, limit in [
        ("A signal wakes its job", SHORT_JOURNAL, MAX_WAKE_MILLIS),
        (f"The same, with {LONG_JOURNAL:,} journal entries", LONG_JOURNAL, MAX_LONG_WAKE_MILLIS),
    ]:
        with rex.serve(settings.rex) as running:
            job = _park(running.server, "wake", 1, entries)
            count = settings.rounds * SIGNALS_IN_A_ROUND
            median = statistics.median(_wake(running.server, job) for _ in range(count))
        verdicts.append(Verdict(work, f"≤ {limit} ms", f"{median:g} ms", met(median <= limit)))
    return Outcome(verdicts)


def _park(server: Server, name: str, count: int, entries: int) -> str:
    """Starts some jobs, and gives the first one's id when they all have come to their wait."""
    with Client(server.port) as client:
        goal = client.json("/wake-state?id=none")["parked"] + count
        job = client.ok(f"/park?name={name}&count={count}&entries={entries}", "POST").body.decode()
        # A long journal takes many commits, and so longer than one wait may.
        for steps in range(STEPS_IN_A_WAIT, entries // 2, STEPS_IN_A_WAIT):
            server.wait_until(partial(_has_made, client, job, steps), "the journal to grow", 0.05)
        _until_parked(server, client, job, goal)
    return job


def _has_made(client: Client, job: str, steps: int) -> bool:
    return bool(client.json(f"/wake-state?id={job}")["steps"] >= steps)


def _wake(server: Server, job: str) -> int:
    """The milliseconds from the start of the request that signals to the end of `jobs.wait`."""
    with Client(server.port) as client:
        goal = client.json(f"/wake-state?id={job}")["parked"] + 1
        client.ok(f"/wake?id={job}", "POST")
        _until_parked(server, client, job, goal)
        return int(client.json(f"/wake-state?id={job}")["woke-ms"])


def _until_parked(server: Server, client: Client, job: str, goal: int) -> None:
    def is_parked() -> bool:
        now = client.json(f"/wake-state?id={job}")
        return bool(now["parked"] >= goal and now["state"] == "waiting")

    server.wait_until(is_parked, "the jobs to wait")
