"""What one run of the benchmark was asked to do."""

from dataclasses import dataclass

from harness import BENCH
from harness.rex import Launch

SITE = BENCH / "site"


@dataclass(frozen=True)
class Settings:
    rex: Launch
    rounds: int
    seconds: int
    absent: dict[str, str]
    """Peers that take no part, each with the reason."""
