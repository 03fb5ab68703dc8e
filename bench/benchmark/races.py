"""Races: rex-supervisor and its rivals take turns under one load, round after round."""

import os
from contextlib import ExitStack
from dataclasses import dataclass, replace
from enum import Enum

from benchmark import conduit, data, keys, peers, tickets
from benchmark.background import Jobs, Messages, Streams
from benchmark.load import Load
from benchmark.results import REX, Outcome, Series, Verdict
from benchmark.settings import CONDUIT, SITE, SQL_SITE, STREAMS_SITE, App, Settings
from benchmark.wrk import Mix, Requests
from harness import LOOPBACK, postgres, redis, rex
from harness.processes import Server, find_program
from harness.report import met, number, summary

# Bun needs about this long to finish compiling its hot code.
WARM_UP_SECONDS = 2
BUNS = ("bun", "one-bun")
MAX_LOG_COST = 0.15
MIN_SLEEPING_RATE = 600
# Requests under way when a round ends are not counted, which a short round would feel.
MIN_SLEEPING_SECONDS = 5


class Backend(Enum):
    """What the servers of a race work against. The value is the program that it takes."""

    NONE = ""
    SQLITE_KEYS = None
    REDIS = "redis-server"
    UPSTREAM = "nginx"
    POSTGRES = "psql"


class Measure(Enum):
    """What a race is judged by. The value says so in a verdict."""

    RATE = ""
    LATENCY = "the latency of "
    PROCESSOR = "the processor time of "

    def of(self, series: Series) -> float:
        return {
            Measure.RATE: series.rate,
            Measure.LATENCY: series.p50_micros,
            Measure.PROCESSOR: series.cpu_micros,
        }[self]

    def merit(self, series: Series) -> float:
        """More is better."""
        return series.rate if self is Measure.RATE else -self.of(series)


@dataclass(frozen=True)
class Race:
    title: str
    load: Load
    targets: dict[str, float | None]
    """For each peer, the ratio to reach, if there is one."""
    backend: Backend = Backend.NONE
    app: App = SITE
    measure: Measure = Measure.RATE
    sqlite_sync: str = "full"

    def __call__(self, settings: Settings) -> Outcome:
        if self.backend.value and not find_program(self.backend.value):
            reason = f"{self.backend.value} is missing"
            return Outcome([self._unmeasured(name, reason) for name in self.targets])
        if isinstance(self.load, Messages | Streams) and not peers.BUN.exists():
            return Outcome([self._unmeasured(name, "Bun is missing") for name in self.targets])
        names = [name for name in self.targets if name not in settings.absent]
        with ExitStack() as stack:
            servers = self._start(stack, settings.rex, names)
            ours, *rivals = _take_turns(servers, self.load, settings)
        theirs = dict(zip(names, rivals, strict=True))
        # Of the ways to run Bun, the best is the one to beat.
        buns = [theirs[name] for name in BUNS if name in theirs]
        bun = max(buns, key=self.measure.merit, default=None)
        theirs |= {name: bun for name in BUNS if bun and name in theirs}
        verdicts = [
            self._judge(name, ratio, ours, theirs[name])
            if name in theirs
            else self._unmeasured(name, settings.absent[name])
            for name, ratio in self.targets.items()
            if ratio is not None
        ]
        over_bun = ours.rate / bun.rate if bun and self.measure is Measure.RATE else None
        return Outcome(verdicts, self.title, [ours, *rivals], over_bun)

    def _start(self, stack: ExitStack, launch: rex.Launch, names: list[str]) -> dict[str, Server]:
        backends = peers.Backends(self.app, sqlite_sync=self.sqlite_sync)
        launch = replace(launch, project=self.app.project, additions=self.app.additions)
        if self.sqlite_sync != "full":
            launch = launch.with_config(f'[db]\nsync = "{self.sqlite_sync}"')
        if self.app is CONDUIT:
            launch = replace(launch, env={"REX_SECRET_SIGNING_KEY": conduit.SIGNING_KEY})
        if self.backend is Backend.POSTGRES:
            backends = replace(backends, postgres_url=stack.enter_context(postgres.serve()).url)
            launch = replace(launch, db=backends.postgres_url).with_config('[db]\nschema = "rex"')
        if self.backend is Backend.REDIS:
            backends = replace(backends, redis_url=stack.enter_context(redis.serve()))
            launch = replace(launch, db=backends.redis_url)
        is_gateway = isinstance(self.load, Streams)
        if is_gateway or self.backend is Backend.UPSTREAM:
            upstream = peers.serve_model() if is_gateway else peers.serve_upstream()
            backends = replace(backends, upstream_port=stack.enter_context(upstream))
            address = f"{LOOPBACK}:{backends.upstream_port}"
            launch = launch.with_config(
                f'[fetch]\nallow_private = ["{address}"]\n[config]\nupstream = "http://{address}"'
            )
        if isinstance(self.load, Jobs):
            launch = launch.with_config(f"[jobs]\nconcurrency = {peers.JOBS_AT_ONCE}")
        servers = {REX: stack.enter_context(rex.serve(launch)).server}
        for name in names:
            servers[peers.PEERS[name].label] = stack.enter_context(peers.serve(name, backends))
        if self.backend in (Backend.SQLITE_KEYS, Backend.REDIS) and isinstance(self.load, Mix):
            for server in servers.values():
                keys.seed(server)
        return servers

    def _target(self, name: str) -> str:
        bound = "≥" if self.measure is Measure.RATE else "≤"
        return f"{bound} {self.targets[name]:.1f}× {self.measure.value}{peers.PEERS[name].label}"

    def _unmeasured(self, name: str, reason: str) -> Verdict:
        return Verdict(self.title, self._target(name), "–", reason)

    def _judge(self, name: str, wanted: float, ours: Series, theirs: Series) -> Verdict:
        mine, other = self.measure.of(ours), self.measure.of(theirs)
        if self.measure is Measure.RATE:
            holds, unit = mine >= wanted * other, self.load.unit
        else:
            holds, unit = mine <= wanted * other, "µs"
        figures = f"{number(mine)} to {number(other)} {unit}"
        measured = f"{mine / other:.2f}× {self.measure.value}{theirs.label} ({figures})"
        return Verdict(self.title, self._target(name), measured, met(holds))


HEALTH = Requests("/app/health")
STYLE_BEHIND_MIDDLEWARE = Requests("/app/style.css")
ARTICLE = Requests("/articles/bread")
MANY = keys.reads("/users/{}/notes/many")


def _writing(ratio: float) -> dict[str, float | None]:
    """The targets of work that writes to SQLite, where one Bun process may beat several."""
    return {"bun": ratio, "one-bun": None}


# What the routes of an app spend their time on. The headline figure is the mean of these.
APP_WORK = {
    "conduit": Race("Conduit, a whole app on SQL", conduit.MIX, _writing(1.1), app=CONDUIT),
    "session": Race(
        "A session, its user and a list of 20 as HTML, on SQLite",
        keys.signed_in("/me/notes"),
        {"bun": 1},
        Backend.SQLITE_KEYS,
    ),
    "session-writes": Race(
        "The same, with one write in 16", keys.PAGES_AND_EDITS, _writing(1), Backend.SQLITE_KEYS
    ),
    "totals": Race(
        "Parse 200 JSON objects, and sum by a field", Requests("/totals", data.SALES), {"bun": 1}
    ),
    "orders": Race("Filter a 30 kB JSON body", Requests("/orders", data.ORDERS), {"bun": 1}),
    "table": Race("100 escaped rows of HTML", Requests("/table"), {"bun": 1}),
    "article": Race("Markdown article page", ARTICLE, {"bun": 1}),
    "redis-session": Race(
        "Two dependent Redis reads", keys.signed_in("/me"), {"bun": 1}, Backend.REDIS
    ),
    "redis-write": Race("One Redis write", keys.BLIND_WRITES, {"bun": 1}, Backend.REDIS),
}

RACES = {
    **APP_WORK,
    "json": Race(
        "Middleware and JSON", HEALTH, {"nginx-lua": 1, "bun": 1.1, "workerd": None, "php": 4}
    ),
    "one-connection": Race(
        "Middleware and JSON, one connection",
        replace(HEALTH, connections=1),
        {"nginx-lua": 1.5, "bun": None},
        measure=Measure.LATENCY,
    ),
    "static": Race("4 KB static file", Requests("/style.css"), {"nginx": 1}),
    "static-middleware": Race(
        "4 KB static file, middleware", STYLE_BEHIND_MIDDLEWARE, {"nginx-lua": 0.9}
    ),
    "redis": Race("One Redis read", keys.reads("/users/{}"), {"bun": 1}, Backend.REDIS),
    "redis-many": Race("20 Redis keys, `get-many`", MANY, {"bun": 1}, Backend.REDIS),
    "sqlite-many": Race("20 SQLite keys, `get-many`", MANY, {"bun": 1}, Backend.SQLITE_KEYS),
    "sqlite-each": Race(
        "20 SQLite keys, one by one",
        keys.reads("/users/{}/notes/each"),
        {"bun": 0.5},
        Backend.SQLITE_KEYS,
    ),
    "transfer": Race("A transfer between two SQLite keys", keys.TRANSFERS, _writing(1)),
    "sql-page": Race("SQL: 20 joined rows, SQLite", tickets.PAGES, {"bun": 1}, app=SQL_SITE),
    "sql-page-postgres": Race(
        "SQL: 20 joined rows, PostgreSQL", tickets.PAGES, {"bun": 1}, Backend.POSTGRES, SQL_SITE
    ),
    "sql-update": Race("SQL: read and update, SQLite", tickets.CHARGES, _writing(2), app=SQL_SITE),
    "sql-update-normal": Race(
        "SQL: read and update, SQLite without `fsync`",
        tickets.CHARGES,
        _writing(0.8),
        app=SQL_SITE,
        sqlite_sync="normal",
    ),
    "sql-update-postgres": Race(
        "SQL: read and update, PostgreSQL",
        tickets.CHARGES,
        {"bun": 0.8},
        Backend.POSTGRES,
        SQL_SITE,
    ),
    "proxy": Race(
        "Proxy a 1 kB answer", Requests("/gateway/a?b=1"), {"nginx": 0.9}, Backend.UPSTREAM
    ),
    "gateway": Race(
        "A gateway: 1,000 streams of 20 events a second",
        Streams(),
        {"bun": 1.5, "one-bun": None},
        app=STREAMS_SITE,
        measure=Measure.PROCESSOR,
    ),
    "echo": Race("WebSocket echo", Messages("echo", "/echo", 64), {"bun": 0.6}),
    "broadcast": Race(
        "WebSocket broadcast to 1,000", Messages("broadcast", "/room", 1000), {"one-bun": 1}
    ),
    "jobs": Race("Jobs that make one write, on Redis", Jobs(), {"bullmq": 1}, Backend.REDIS),
}


def sleeping(settings: Settings) -> Outcome:
    title = "100 ms sleep, 2 workers"
    settings = replace(settings, seconds=max(settings.seconds, MIN_SLEEPING_SECONDS))
    with rex.serve(replace(settings.rex, workers=2)) as running:
        [series] = _take_turns({REX: running.server}, Requests("/sleep"), settings)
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
        on, off = _take_turns(servers, HEALTH, settings)
        HEALTH.drive(loud.server, seconds=1)
        if HEALTH.path.encode() not in loud.server.log.read_bytes():
            raise loud.server.failure("logged no request")
    cost = 1 - on.rate / off.rate
    measured = f"{cost:.1%} slower ({number(on.rate)} to {number(off.rate)} requests/s)"
    verdict = Verdict(title, f"costs ≤ {MAX_LOG_COST:.0%}", measured, met(cost <= MAX_LOG_COST))
    return Outcome([verdict], title, [on, off])


def _take_turns(servers: dict[str, Server], load: Load, settings: Settings) -> list[Series]:
    load.check(list(servers.values()))
    for server in servers.values():
        load.drive(server, WARM_UP_SECONDS, strict=True)
    turns = [(server, Series(label)) for label, server in servers.items()]
    for round_number in range(settings.rounds):
        # A different server goes first each round, so that none always follows the same one.
        first = round_number % len(turns)
        for server, series in turns[first:] + turns[:first]:
            series.samples.append(load.drive(server, settings.seconds))
            # Or the kernel would write the log to disk during another server's turn.
            os.truncate(server.log, 0)
    if not load.changes_answers:
        load.check(list(servers.values()))
    return [series for _, series in turns]
