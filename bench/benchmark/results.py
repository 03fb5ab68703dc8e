"""What a piece of work yields: each server's samples, and a verdict on each target."""

import statistics
from dataclasses import dataclass, field

from benchmark.load import Sample
from harness.report import met, summary

REX = "rex-supervisor"


@dataclass(frozen=True)
class Verdict:
    work: str
    target: str
    measured: str
    result: str


@dataclass(frozen=True)
class Series:
    """One server's rounds of one piece of work."""

    label: str
    samples: list[Sample] = field(default_factory=list)

    @property
    def rates(self) -> list[float]:
        return [sample.rate for sample in self.samples]

    @property
    def rate(self) -> float:
        return statistics.median(self.rates)

    @property
    def p50_micros(self) -> float:
        return statistics.median(sample.p50_micros for sample in self.samples)

    @property
    def cpu_micros(self) -> float:
        return statistics.median(sample.cpu_micros for sample in self.samples)


@dataclass(frozen=True)
class Outcome:
    verdicts: list[Verdict]
    title: str = ""
    series: list[Series] = field(default_factory=list)
    """rex-supervisor's comes first."""
    over_bun: float | None = None
    """Our rate over that of the fastest Bun, if one took part."""


def at_most(work: str, values: list[float], limit: int, unit: str) -> Verdict:
    holds = statistics.median(values) <= limit
    return Verdict(work, f"≤ {limit:,} {unit}", summary(values, unit), met(holds))
