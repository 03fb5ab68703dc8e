"""Writes to one key: blind ones, a counter, and transactions that all read it first."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace

from benchmark.load import Sample
from benchmark.results import REX, Outcome, Series, Verdict
from benchmark.settings import Settings
from benchmark.wrk import Requests
from harness import redis, rex
from harness.processes import Server, find_program
from harness.report import met, summary


@dataclass(frozen=True)
class Writes:
    title: str
    path: str
    min_rate: int | None = None
    """Without one, it is for comparing one build with another, by `--binary`."""
    on_redis: bool = False
    supervisors: int = 1

    def __call__(self, settings: Settings) -> Outcome:
        target = f"≥ {self.min_rate:,} requests/s" if self.min_rate else ""
        if self.on_redis and not find_program("redis-server"):
            return Outcome([Verdict(self.title, target, "–", "redis-server is missing")])
        with ExitStack() as stack:
            launch = settings.rex
            if self.on_redis:
                launch = replace(launch, db=stack.enter_context(redis.serve()))
            running = [stack.enter_context(rex.serve(launch)) for _ in range(self.supervisors)]
            servers = [each.server for each in running]
            self._drive(servers, seconds=1, strict=True)
            rounds = [self._drive(servers, settings.seconds) for _ in range(settings.rounds)]
        series = Series(REX, rounds)
        if self.min_rate is None:
            return Outcome([], self.title, [series])
        measured = summary(series.rates, "requests/s")
        verdict = Verdict(self.title, target, measured, met(series.rate >= self.min_rate))
        return Outcome([verdict], self.title, [series])

    def _drive(self, servers: list[Server], seconds: int, strict: bool = False) -> Sample:
        """Loads all at once. Gives their total rate, with the rest of the slowest one's sample."""
        load = Requests(self.path, b"{}")
        with ThreadPoolExecutor() as pool:
            samples = list(pool.map(lambda server: load.drive(server, seconds, strict), servers))
        slowest = min(samples, key=lambda sample: sample.rate)
        return replace(slowest, rate=sum(sample.rate for sample in samples))


WRITES: dict[str, Callable[[Settings], Outcome]] = {
    "blind-set": Writes("A blind `db.set`, on SQLite", "/visits"),
    "blind-incr": Writes("A blind `db.incr`, on SQLite", "/views"),
    "counter": Writes("A counter whose sum is used, on SQLite", "/counter"),
    "counter-redis": Writes("A counter whose sum is used, on Redis", "/counter", on_redis=True),
    "hot-key": Writes("One key, read and written, on SQLite", "/hot", 5000),
    "hot-key-shared": Writes(
        "One key, two supervisors and Redis", "/hot", 1000, on_redis=True, supervisors=2
    ),
}
