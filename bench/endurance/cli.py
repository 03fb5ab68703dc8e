"""Puts rex-supervisor through kills, overload, upgrades and failovers, and audits what it did.

Exits 1 if a request fails, or a write, job or log line is repeated or lost. A missed timing is only
reported.
"""

import argparse
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from endurance import everything, kills, overload, pressure, runaways, saves
from endurance.findings import Finding
from harness import BENCH, CORES, REPOSITORY, redis
from harness.command import find_binary, new_parser, positive, progress
from harness.report import around_results, hardware, table, version, write_results
from harness.rex import WORKERS, Launch

PAGE = REPOSITORY / "docs/soak.md"
FAULTS_SHOWN = 5

Report = tuple[list[Finding], list[str]]
"""The findings of one part, and notes on its method."""


def main() -> int:
    options = _parse_options()
    if options.write:
        for name in options.only:
            around_results(PAGE, name)
    launch = Launch(find_binary(options.binary), BENCH / "soak-site", admin=True)
    has_faults = False
    for name in options.only:
        findings, notes = PARTS[name](launch, options)
        command = f"bench/soak --only {name} --kills {options.kills} --seed {options.seed}"
        notes = [
            f"Command: `{command}`",
            f"Hardware: {hardware()}. Version: rex-supervisor {version(launch.binary)}.",
            *notes,
        ]
        figures = table(["What", "Measured"], [[each.what, each.measured] for each in findings])
        results = "\n".join([figures, "", *(f"- {note}" for note in notes)])
        print(f"\n{results}", flush=True)
        if options.write:
            write_results(PAGE, results, name)
        for finding in findings:
            if finding.target:
                progress(f"{finding.what}: target {finding.target}: {finding.result}")
            for fault in list(dict.fromkeys(finding.faults))[:FAULTS_SHOWN]:
                progress(f"{finding.what}: {fault}")
                has_faults = True
    return int(has_faults)


def _workers(launch: Launch, options: argparse.Namespace) -> Report:
    with ExitStack() as stack:
        db = {"sqlite": None, "memory": "memory"}.get(options.db)
        if options.db == "redis":
            db = stack.enter_context(redis.serve())
        findings = kills.survive(replace(launch, db=db), options.kills, options.seed)
    findings += saves.go_live(launch) + runaways.stay_responsive(launch)
    return findings, [
        f"The kills fall on {WORKERS} workers while {kills.CLIENTS} clients send requests back to "
        f"back, each of which sleeps up to {kills.MAX_SLEEP_MILLIS} ms between its writes to "
        f"`--db {options.db}`.",
        "A recovery runs from just before the signal until `/status` lists a full pool of ready "
        f"workers without the victim. `/status` is polled {kills.POLL_SECONDS * 1000:g} ms apart "
        "on one open connection, and only during a recovery, so the times are upper bounds.",
        f"`/health` is asked on one connection for {runaways.SECONDS} s, with "
        f"{runaways.PAUSE_SECONDS * 1000:g} ms between an answer and the next request.",
    ]


def _pressure(launch: Launch, _options: argparse.Namespace) -> Report:
    return pressure.stay_within_budget(launch), [
        f"The server has `buffer_limit_mb = {pressure.BUDGET_MIB}`, {pressure.MAX_DESCRIPTORS:,} "
        f"descriptors and {WORKERS} workers. The busiest worker is killed every second.",
        f"1× is {pressure.UPLOADS} unfinished uploads of 1 MB, {pressure.UNREAD_REPLIES} unread "
        f"replies of 4 MiB, {pressure.SUBSCRIBERS} subscribers that read nothing of 2 MB a second, "
        f"and {pressure.LISTERS} clients that each list 8 MiB between two writes, back to back.",
        f"The peak is the supervisor's `VmHWM`. `/health` is asked for {pressure.SECONDS} s.",
    ]


def _overload(launch: Launch, _options: argparse.Namespace) -> Report:
    return overload.stay_useful(launch), [
        f"The capacity is what {2 * CORES} clients get in {overload.CAPACITY_SECONDS} s, asking "
        "back to back. The route computes between two commits to SQLite.",
        f"Each load lasts for {overload.SECONDS} s, on a new server with {WORKERS} workers and "
        f"`timeout_ms = {overload.TIMEOUT_MILLIS}`. Goodput counts the answers of 200 within that "
        "time. The load comes from the same machine, and takes some of its processor time.",
    ]


def _everything(launch: Launch, options: argparse.Namespace) -> Report:
    plan = everything.Plan.around(options.kills)
    return everything.replace_everything(launch, plan, options.seed, with_sql=False), [
        f"Each supervisor has {everything.WORKERS} workers, {everything.HTTP_CLIENTS} clients that "
        f"send transfers and {everything.SOCKET_CLIENTS} that send socket messages. No client "
        "sends anything twice.",
        f"One transfer in {everything.TRANSFERS_PER_ORDER} starts an order: a job that waits for "
        "two signals, and fails once after a checkpoint. Each reload changes its calls.",
        f"Redis has a primary, {redis.REPLICAS} replicas and a sentinel that gives up on a primary "
        f"after {redis.DOWN_AFTER_MILLIS:,} ms. The supervisors have `replicas = 1`.",
        "Kills are `kill -9`. Everything else goes on during a failover, which begins as soon as "
        "the group is whole again.",
    ]


def _sql(launch: Launch, options: argparse.Namespace) -> Report:
    plan = everything.Plan.around(options.kills)
    return everything.replace_everything(launch, plan, options.seed, with_sql=True), [
        "The same load and disruptions as in `everything`, on one PostgreSQL server. A transfer "
        "reads and writes rows, and writes keys and jobs in the same transaction.",
        "PostgreSQL is stopped as by a crash, and started again at once.",
    ]


PARTS: dict[str, Callable[[Launch, argparse.Namespace], Report]] = {
    "workers": _workers,
    "pressure": _pressure,
    "overload": _overload,
    "everything": _everything,
    "sql": _sql,
}


def _parse_options() -> argparse.Namespace:
    parser = new_parser(__doc__, PAGE)
    add = parser.add_argument
    add(
        "--only", nargs="+", choices=PARTS, default=[*PARTS], metavar="NAME", help="of: %(choices)s"
    )
    add(
        "--kills",
        type=positive,
        default=1000,
        metavar="N",
        help="of workers; the other disruptions are in proportion; default: %(default)s",
    )
    add("--seed", type=positive, default=1, metavar="N", help="default: %(default)s")
    add(
        "--db",
        choices=["sqlite", "memory", "redis"],
        default="sqlite",
        help="for `workers`; each is a throwaway of the soak's own; default: %(default)s",
    )
    return parser.parse_args()
