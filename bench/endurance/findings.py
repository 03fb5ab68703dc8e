"""A line of the soak's report."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from harness.report import met, number, percentile


@dataclass(frozen=True)
class Finding:
    what: str
    measured: str
    target: str = ""
    result: str = ""
    faults: Sequence[str] = ()
    """Each breach of the guarantee. One is enough to fail the soak; a missed timing is not."""


def none_of(what: str, faults: Sequence[str]) -> Finding:
    return Finding(what, f"{len(faults):,}", "0", met(not faults), faults)


def timing(what: str, millis: Sequence[float], p99_limit: int | None = None) -> Finding:
    if not millis:
        return Finding(what, "not measured")
    p99 = percentile(millis, 99)
    measured = (
        f"median {number(statistics.median(millis))} ms, p99 {number(p99)} ms, "
        f"max {number(max(millis))} ms (of {len(millis):,})"
    )
    if p99_limit is None:
        return Finding(what, measured)
    return Finding(what, measured, f"p99 ≤ {p99_limit} ms", met(p99 <= p99_limit))
