"""The benchmark's results as Markdown."""

from dataclasses import astuple
from statistics import geometric_mean

from benchmark import wrk
from benchmark.peers import PEERS
from benchmark.races import APP_WORK
from benchmark.results import Outcome, Series
from benchmark.settings import Settings
from harness.report import hardware, summary, table, version


def overview(outcomes: list[Outcome]) -> str:
    rows = [
        [verdict.work, verdict.result if verdict.measured == "–" else verdict.measured]
        for outcome in outcomes
        for verdict in outcome.verdicts
    ]
    return table(["Work", "Measured"], rows) if rows else ""


def means(outcomes: dict[str, Outcome]) -> str:
    """A mean over app work needs all of its rows, so that it can't be of the best few."""
    ratios = {name: outcome.over_bun for name, outcome in outcomes.items() if outcome.over_bun}
    if not APP_WORK.keys() <= ratios.keys():
        return ""
    app = [ratios[name] for name in APP_WORK]
    text = (
        f"Over the {len(app)} rows of app work, the geometric mean is "
        f"**{geometric_mean(app):.2f}× Bun**, and the lowest is {min(app):.2f}×."
    )
    if len(ratios) > len(app):
        mean = geometric_mean(ratios.values())
        text += f"\nOver all {len(ratios)} rows that compare a rate with Bun's, it is {mean:.2f}×."
    return text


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
        "PSS. The rows of memory are measured with rex-supervisor running alone.",
    ]
    lines += [
        f"{PEERS[name].label} is missing: {PEERS[name].install}"
        for name in settings.absent
        if not PEERS[name].is_installed()
    ]
    return "\n".join(f"- {line}" for line in lines)
