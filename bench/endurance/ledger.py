"""Audits the soak of everything. See `transfer.post.rex`, `_jobs/` and `_sockets/`."""

from collections import Counter
from dataclasses import dataclass
from enum import Enum, auto

from endurance.findings import Finding, none_of

ACCOUNTS = 100
ORDER_STEPS = ("order-began", "order-paid", "order-ended")
COUNTS = ("asked", "moved", "job-began", "job-ended", "message", *ORDER_STEPS)


class Ending(Enum):
    ACKNOWLEDGED = auto()
    REFUSED = auto()
    """The server said that it failed."""
    BROKEN = auto()
    """The connection failed, so the work may or may not have been done."""
    SENT_AWAY = auto()
    """An upgrade closed the socket, so that its client would connect again."""


@dataclass(frozen=True)
class Attempt:
    key: str
    supervisor: str
    began: float
    ended: float
    ending: Ending
    detail: str = ""


Outages = dict[str, list[tuple[float, float]]]
"""For each supervisor, when it was killed and when it served again."""


def audit(
    transfers: list[Attempt],
    messages: list[Attempt],
    outages: Outages,
    database: dict[str, str],
    failed_jobs: int,
) -> list[Finding]:
    attempts = transfers + messages
    cut = [each for each in attempts if each.ending is Ending.BROKEN and _met_outage(each, outages)]
    excused = {each.key for each in cut}
    failed = [
        f"{each.key}: {each.detail}"
        for each in attempts
        if each.ending is Ending.REFUSED
        or (each.ending is Ending.BROKEN and each.key not in excused)
    ]
    stored: dict[str, dict[str, str]] = {}
    for key, value in database.items():
        kind, _, name = key.partition(":")
        stored.setdefault(kind, {})[name] = value
    moved = stored.get("moved", {})

    expected = [f"{kind}:{key}" for key in _acknowledged(transfers) for kind in ("asked", "moved")]
    expected += [f"message:{key}" for key in _acknowledged(messages)]
    expected += [f"{kind}:{key}" for key in moved for kind in ("job-began", "job-ended")]
    orders = stored.get("ordered", {})
    expected += [f"{kind}:{key}" for key in orders for kind in (*ORDER_STEPS, "order-signals")]
    lost = [f"{key} is absent" for key in expected if key not in database]
    lost += ["a job failed"] * failed_jobs
    repeated = [
        f"{kind}:{key} is {n}"
        for kind in COUNTS
        for key, n in stored.get(kind, {}).items()
        if n != "1"
    ]
    repeated += [f"the job of {key} drew two tokens" for key in stored.get("job-differed", {})]
    mixed_up = [
        f"the order of {key} took the signals {signals}"
        for key, signals in stored.get("order-signals", {}).items()
        if signals != "first second"
    ]

    return [
        Finding("Transfers acknowledged, each with a job", f"{len(_acknowledged(transfers)):,}"),
        Finding("Orders, each with two waits, a checkpoint and a retry", f"{len(orders):,}"),
        Finding("Socket messages acknowledged", f"{len(_acknowledged(messages)):,}"),
        Finding("Requests open on a killed supervisor, or sent while it was down", f"{len(cut):,}"),
        none_of("Other failed requests", failed),
        none_of("Acknowledged writes or jobs that are lost", lost),
        none_of("Writes or jobs that are repeated", repeated),
        none_of("Signals that were taken twice, or out of order", mixed_up),
        none_of("Transactions that are half done", _half_done(stored)),
    ]


def _acknowledged(attempts: list[Attempt]) -> list[str]:
    return [each.key for each in attempts if each.ending is Ending.ACKNOWLEDGED]


def _met_outage(attempt: Attempt, outages: Outages) -> bool:
    return any(
        attempt.began <= end and start <= attempt.ended
        for start, end in outages[attempt.supervisor]
    )


def _half_done(stored: dict[str, dict[str, str]]) -> list[str]:
    """A transfer leaves all of its marks or none, and the balances are the sum of the marks."""
    moved, routes, jobs = (stored.get(kind, {}) for kind in ("moved", "route", "job-began"))
    faults = [f"{key} left only some of its marks" for key in moved.keys() ^ routes.keys()]
    faults += [f"{key} has a job, but moved nothing" for key in jobs.keys() - moved.keys()]
    balances: Counter[str] = Counter()
    for route in routes.values():
        source, destination = route.split()
        balances[source] -= 1
        balances[destination] += 1
    accounts = stored.get("account", {})
    return faults + [
        f"account {name} has {accounts.get(name, 0)}, not {balances[name]}"
        for name in balances.keys() | accounts.keys()
        if int(accounts.get(name, 0)) != balances[name]
    ]
