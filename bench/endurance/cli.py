"""Kills rex-supervisor's workers under load, then times saves and a route beside endless loops.

Exits 1 if a request fails, or a write or log line is repeated or lost. A missed timing is only
reported.
"""

import argparse
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from endurance import kills, runaways, saves
from endurance.findings import Finding
from harness import BENCH, REPOSITORY, redis
from harness.command import find_binary, new_parser, positive, progress
from harness.report import around_results, hardware, table, version, write_results
from harness.rex import WORKERS, Launch

PAGE = REPOSITORY / "docs/supervision.md"
FAULTS_SHOWN = 5


def main() -> int:
    options = _parse_options()
    if options.write:
        around_results(PAGE)
    launch = Launch(find_binary(options.binary), BENCH / "soak-site", admin=True)
    with ExitStack() as stack:
        db = {"sqlite": None, "memory": "memory"}.get(options.db)
        if options.db == "redis":
            db = stack.enter_context(redis.serve({}))
        findings = kills.survive(replace(launch, db=db), options.kills, options.seed)
    findings += saves.go_live(launch) + runaways.stay_responsive(launch)
    results = _report(findings, options, launch.binary)
    print(f"\n{results}")
    if options.write:
        write_results(PAGE, results)
    for finding in findings:
        for fault in list(dict.fromkeys(finding.faults))[:FAULTS_SHOWN]:
            progress(f"{finding.what}: {fault}")
    return int(any(finding.faults for finding in findings))


def _parse_options() -> argparse.Namespace:
    parser = new_parser(__doc__, PAGE)
    add = parser.add_argument
    add("--kills", type=positive, default=1000, metavar="N", help="default: %(default)s")
    add("--seed", type=positive, default=1, metavar="N", help="default: %(default)s")
    add(
        "--db",
        choices=["sqlite", "memory", "redis"],
        default="sqlite",
        help="each is a throwaway of the soak's own; default: %(default)s",
    )
    return parser.parse_args()


def _report(findings: list[Finding], options: argparse.Namespace, binary: Path) -> str:
    rows = [[each.what, each.measured, each.target, each.result] for each in findings]
    notes = [
        f"Command: `bench/soak --kills {options.kills} --db {options.db} --seed {options.seed}`",
        f"Hardware: {hardware()}. Version: rex-supervisor {version(binary)}.",
        f"The kills fall on {WORKERS} workers while {kills.CLIENTS} clients send requests back to "
        f"back, each of which sleeps up to {kills.MAX_SLEEP_MILLIS} ms between its writes.",
        "A recovery runs from just before the signal until `/status` lists a full pool of ready "
        f"workers without the victim. `/status` is polled {kills.POLL_SECONDS * 1000:g} ms apart "
        "on one open connection, and only during a recovery, so the times are upper bounds.",
        f"`/health` is asked on one connection for {runaways.SECONDS} s, with "
        f"{runaways.PAUSE_SECONDS * 1000:g} ms between an answer and the next request.",
    ]
    figures = table(["What", "Measured", "Target", "Result"], rows)
    return "\n".join([figures, "", *(f"- {note}" for note in notes)])
