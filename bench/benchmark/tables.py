"""The benchmark's results as Markdown."""

from dataclasses import astuple

from benchmark import wrk
from benchmark.peers import PEERS
from benchmark.results import Outcome, Series
from benchmark.settings import Settings
from harness.report import hardware, summary, table, version


def targets(outcomes: list[Outcome]) -> str:
    rows = [astuple(verdict) for outcome in outcomes for verdict in outcome.verdicts]
    return table(["Work", "Target", "Measured", "Result"], rows)


def details(outcomes: list[Outcome]) -> str:
    rows = []
    for outcome in outcomes:
        for series in outcome.series:
            ours = outcome.series[0]
            work = outcome.title if series is ours else ""
            ratio = "" if series is ours else f"{ours.rate / series.rate:.2f}×"
            rows.append([work, series.label, *_figures(series), ratio])
    head = ["Work", "Server", "Per second", "p50 µs", "p99 µs", "CPU µs each", "PSS MB", "Ratio"]
    return table(head, rows) if rows else ""


def _figures(series: Series) -> list[str]:
    columns = zip(*map(astuple, series.samples), strict=True)
    return [summary(values) if all(values) else "–" for values in columns]


def conditions(settings: Settings, command: str) -> str:
    versions = [f"rex-supervisor {version(settings.rex.binary)}"]
    versions += [peer.version() for name, peer in PEERS.items() if name not in settings.absent]
    versions += [f"wrk {version(wrk.program(), '-v')}"]
    lines = [
        f"Command: `{command}`",
        f"Hardware: {hardware()}. wrk and Redis share these cores with the server.",
        f"Versions: {', '.join(dict.fromkeys(', '.join(versions).split(', ')))}.",
        f"Load: {wrk.CONNECTIONS} connections, wrk threads: {wrk.THREADS}, "
        f"{settings.rex.workers} Rex workers, unless the row says otherwise.",
        "Each figure is the median of the rounds, ± half their range. CPU and PSS cover all of a "
        "server's processes. Ratio is the first server's rate over that row's.",
        "Servers that run side by side from one executable share its pages, which lowers their "
        "PSS. The memory targets are measured with rex-supervisor running alone.",
    ]
    lines += [
        f"{PEERS[name].label} is missing: {PEERS[name].install}"
        for name in settings.absent
        if not PEERS[name].is_installed()
    ]
    return "\n".join(f"- {line}" for line in lines)
