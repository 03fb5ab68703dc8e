"""Work that wrk drives: rex-supervisor and its rivals take turns, round after round."""

import json
import os
from contextlib import ExitStack
from dataclasses import dataclass, replace

from benchmark import peers, wrk
from benchmark.answers import check_alike
from benchmark.results import REX, Outcome, Series, Verdict
from benchmark.settings import Settings
from harness import redis, rex
from harness.processes import Server, find_program
from harness.report import met, number, summary

# Bun needs about this long to finish compiling the Markdown package.
WARM_UP_SECONDS = 3
MAX_LOG_COST = 0.15
MIN_SLEEPING_RATE = 600
# Requests under way when a round ends are not counted, which a short round would feel.
MIN_SLEEPING_SECONDS = 5
USER = {
    "id": 7,
    "name": "Sample User",
    "email": "user@example.com",
    "roles": ["author", "editor"],
    "settings": {"theme": "dark", "page_size": 50, "digest": True},
}


@dataclass(frozen=True)
class Race:
    title: str
    path: str
    targets: dict[str, float | None]
    """For each peer, the ratio to reach, if there is one."""
    connections: int = wrk.CONNECTIONS
    uses_redis: bool = False

    def __call__(self, settings: Settings) -> Outcome:
        if self.uses_redis and not find_program("redis-server"):
            reason = "redis-server is missing"
            return Outcome([self._unmeasured(name, reason) for name in self.targets])
        names = [name for name in self.targets if name not in settings.absent]
        with ExitStack() as stack:
            url = ""
            if self.uses_redis:
                url = stack.enter_context(redis.serve({"rex:user:7": json.dumps(USER)}))
            servers = {REX: stack.enter_context(rex.serve(replace(settings.rex, db=url))).server}
            for name in names:
                servers[peers.PEERS[name].label] = stack.enter_context(peers.serve(name, url))
            ours, *rivals = _take_turns(servers, self.path, settings, self.connections)
        theirs = dict(zip(names, rivals, strict=True))
        verdicts = [
            self._judge(name, ratio, ours, theirs[name])
            if name in theirs
            else self._unmeasured(name, settings.absent[name])
            for name, ratio in self.targets.items()
            if ratio is not None
        ]
        return Outcome(verdicts, self.title, [ours, *rivals])

    def _target(self, name: str) -> str:
        bound = "p50 ≤" if self.connections == 1 else "≥"
        return f"{bound} {self.targets[name]:.1f}× {peers.PEERS[name].label}"

    def _unmeasured(self, name: str, reason: str) -> Verdict:
        return Verdict(self.title, self._target(name), "–", reason)

    def _judge(self, name: str, wanted: float, ours: Series, theirs: Series) -> Verdict:
        if self.connections == 1:
            mine, other, unit = ours.p50_micros, theirs.p50_micros, "µs"
            holds = mine <= wanted * other
        else:
            mine, other, unit = ours.rate, theirs.rate, "requests/s"
            holds = mine >= wanted * other
        measured = f"{mine / other:.2f}× ({number(mine)} to {number(other)} {unit})"
        return Verdict(self.title, self._target(name), measured, met(holds))


JSON = Race(
    "Middleware and JSON", "/app/health", {"nginx-lua": 1, "bun": 1, "workerd": 4, "php": 4}
)
ONE_CONNECTION = Race(
    "Middleware and JSON, one connection",
    "/app/health",
    {"nginx-lua": 1.6, "bun": None},
    connections=1,
)
STATIC = Race("4 KB static file", "/style.css", {"nginx": 1})
STATIC_MIDDLEWARE = Race("4 KB static file, middleware", "/app/style.css", {"nginx-lua": 0.9})
ARTICLE = Race("Markdown article page", "/articles/bread", {"bun": 1.5})
REDIS = Race("Redis read as JSON", "/users/7", {"bun": 1}, uses_redis=True)


def sleeping(settings: Settings) -> Outcome:
    title = "100 ms sleep, 2 workers"
    settings = replace(settings, seconds=max(settings.seconds, MIN_SLEEPING_SECONDS))
    with rex.serve(replace(settings.rex, workers=2)) as running:
        [series] = _take_turns({REX: running.server}, "/sleep", settings)
    target, measured = f"≥ {MIN_SLEEPING_RATE} requests/s", summary(series.rates, "requests/s")
    verdict = Verdict(title, target, measured, met(series.rate >= MIN_SLEEPING_RATE))
    return Outcome([verdict], title, [series])


def request_logs(settings: Settings) -> Outcome:
    title = "Request logs, to a file"
    with (
        rex.serve(replace(settings.rex, log_requests=True)) as loud,
        rex.serve(settings.rex) as quiet,
    ):
        servers = {f"{REX}, logs on": loud.server, f"{REX}, logs off": quiet.server}
        on, off = _take_turns(servers, JSON.path, settings)
        wrk.drive(loud.server, JSON.path, seconds=1)
        if JSON.path.encode() not in loud.server.log.read_bytes():
            raise loud.server.failure("logged no request")
    cost = 1 - on.rate / off.rate
    measured = f"{cost:.1%} ({number(on.rate)} to {number(off.rate)} requests/s)"
    verdict = Verdict(title, f"costs ≤ {MAX_LOG_COST:.0%}", measured, met(cost <= MAX_LOG_COST))
    return Outcome([verdict], title, [on, off])


def _take_turns(
    servers: dict[str, Server], path: str, settings: Settings, connections: int = wrk.CONNECTIONS
) -> list[Series]:
    check_alike(list(servers.values()), path)
    for server in servers.values():
        wrk.drive(
            server, path, min(WARM_UP_SECONDS, 2 * settings.seconds), connections, strict=True
        )
    turns = [(server, Series(label)) for label, server in servers.items()]
    for round_number in range(settings.rounds):
        # A different server goes first each round, so that none always follows the same one.
        first = round_number % len(turns)
        for server, series in turns[first:] + turns[:first]:
            series.samples.append(wrk.drive(server, path, settings.seconds, connections))
            # Or the kernel would write the log to disk during another server's turn.
            os.truncate(server.log, 0)
    check_alike(list(servers.values()), path)
    return [series for _, series in turns]
