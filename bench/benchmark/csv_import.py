"""Imports a CSV file in a job, beside the `sqlite3` shell."""

import statistics
import subprocess
import time
from dataclasses import replace

from benchmark.results import Outcome, Verdict
from benchmark.settings import SQL_SITE, Settings
from harness import rex
from harness.client import Client
from harness.processes import find_program
from harness.report import met, summary

ROWS = 50_000
MAX_RATIO = 3
WORK, TARGET = f"Import {ROWS:,} CSV rows in a job", f"≤ {MAX_RATIO}× the time of `sqlite3`"
TABLE = "create table imported (id integer primary key, org text, title text, body text)"


def against_the_shell(settings: Settings) -> Outcome:
    shell = find_program("sqlite3")
    if shell is None:
        return Outcome([Verdict(WORK, TARGET, "–", "sqlite3 is missing")])
    lines = (f'{n},org{n % 50},Ticket {n},"The printer is on fire, again"\n' for n in range(ROWS))
    text = ("id,org,title,body\n" + "".join(lines)).encode()
    launch = replace(
        settings.rex, project=SQL_SITE.project, config="[server]\nmax_body_bytes = 10_000_000"
    )
    ours, theirs = [], []
    for _ in range(settings.rounds):
        with rex.serve(launch) as running, Client(running.server.port) as client:
            began = time.perf_counter()
            client.ok("/import", "POST", text)
            running.server.wait_until(lambda: "done" in client.json("/import"), "the import")
            ours.append((time.perf_counter() - began) * 1000)

            folder = running.server.folder
            (folder / "rows.csv").write_bytes(text)
            steps = ["pragma journal_mode = wal", TABLE, ".import --csv --skip 1 rows.csv imported"]
            began = time.perf_counter()
            subprocess.run([shell, "shell.db", *steps], cwd=folder, capture_output=True, check=True)
            theirs.append((time.perf_counter() - began) * 1000)
    ratio = statistics.median(ours) / statistics.median(theirs)
    measured = (
        f"{ratio:.2f}× the time of `sqlite3` ({summary(ours, 'ms')} to {summary(theirs, 'ms')})"
    )
    return Outcome([Verdict(WORK, TARGET, measured, met(ratio <= MAX_RATIO))])
