"""Benchmarks rex-supervisor beside its peers on loopback, and says which targets are met.

Exits 1 if a server fails a request or answers differently. A missed target is only reported.
"""

import argparse
import re
import shlex
import tomllib
from collections.abc import Callable

from benchmark import (
    chart,
    csv_import,
    footprint,
    races,
    tables,
    transfers,
    vm,
    waiting,
    writes,
    wrk,
)
from benchmark.peers import PEERS, install_npm_packages
from benchmark.results import Outcome
from benchmark.settings import SITE, Settings
from harness import REPOSITORY
from harness.command import find_binary, new_parser, positive, progress
from harness.report import around_results, hardware, write_results
from harness.rex import Launch

PAGE = REPOSITORY / "docs/performance.md"
CHART = REPOSITORY / "docs/images/performance.svg"
WORK: dict[str, Callable[[Settings], Outcome]] = {
    **races.RACES,
    **writes.WRITES,
    "files": transfers.against_nginx,
    "csv": csv_import.against_the_shell,
    "vm": vm.against_lua,
    "sleep": races.sleeping,
    "memory": footprint.memory,
    "subscribers": footprint.subscribers,
    "sockets": footprint.sockets,
    "waiting-jobs": waiting.crowd,
    "signals": waiting.signals,
    "start": footprint.start_up,
    "logs": races.request_logs,
}
SETS = {
    "app": [*races.APP_WORK],
    "races": [*races.RACES],
    "streams": ["gateway", "files"],
    "writes": [*writes.WRITES],
}


def main() -> int:
    options = _parse_options()
    if options.write:
        around_results(PAGE)
    wrk.program()
    launch = Launch(find_binary(options.binary), SITE.project, _toml(options.config))
    settings = Settings(launch, options.rounds, options.seconds, _absent_peers(options.peers))
    named = {}
    for name in dict.fromkeys(row for word in options.only for row in SETS.get(word, [word])):
        progress(f"{name}…")
        named[name] = WORK[name](settings)
        for verdict in named[name].verdicts:
            progress(f"  {verdict.measured}; target {verdict.target}: {verdict.result.strip('*')}")
    conditions = tables.conditions(settings, _command(options))
    outcomes = list(named.values())
    parts = [tables.means(named), tables.overview(outcomes), tables.details(outcomes), conditions]
    results = "\n\n".join(filter(None, parts))
    print(f"\n{results}")
    if options.write:
        CHART.parent.mkdir(exist_ok=True)
        CHART.write_text(chart.draw(outcomes, hardware()))
        write_results(PAGE, results)
    return 0


def _parse_options() -> argparse.Namespace:
    parser = new_parser(__doc__, PAGE)
    add = parser.add_argument
    add(
        "--only",
        nargs="+",
        choices=[*SETS, *WORK],
        default=[*WORK],
        metavar="NAME",
        help=f"sets of rows: {', '.join(SETS)}; or rows: {', '.join(WORK)}",
    )
    add("--peers", nargs="*", choices=PEERS, metavar="NAME", help="none, or some of: %(choices)s")
    add("--rounds", type=positive, default=5, metavar="N", help="default: %(default)s")
    add("--seconds", type=positive, default=1, metavar="N", help="a turn; default: %(default)s")
    add("--config", default="", metavar="TOML", help="for Rex, such as '[server] threads = 2'")
    options = parser.parse_args()
    try:
        tomllib.loads(_toml(options.config))
    except tomllib.TOMLDecodeError as error:
        parser.error(f"--config: {error}")
    return options


def _toml(text: str) -> str:
    """Lets a key follow its table's name on one line, which TOML itself does not."""
    return re.sub(r"^(\[[\w.]+\]) +", r"\1\n", text, flags=re.MULTILINE)


def _absent_peers(chosen: list[str] | None) -> dict[str, str]:
    wanted = set(PEERS if chosen is None else chosen)
    if wanted & {"bun", "one-bun", "bullmq", "workerd"}:
        install_npm_packages()
    return {
        name: "peer missing" if name in wanted else "peer left out"
        for name, peer in PEERS.items()
        if name not in wanted or not peer.is_installed()
    }


def _command(options: argparse.Namespace) -> str:
    words = ["bench/run", "--rounds", str(options.rounds), "--seconds", str(options.seconds)]
    words += ["--only", *options.only] if options.only != [*WORK] else []
    words += ["--peers", *options.peers] if options.peers is not None else []
    words += ["--config", options.config] if options.config else []
    return shlex.join(words)
