"""What one run of the benchmark was asked to do."""

from dataclasses import dataclass

from harness import BENCH
from harness.rex import Launch

SITE = BENCH / "site"
# Redis refuses a project that has SQL, so that is a site of its own.
SQL_SITE = BENCH / "sql-site"


@dataclass(frozen=True)
class Settings:
    rex: Launch
    rounds: int
    seconds: int
    absent: dict[str, str]
    """Peers that take no part, each with the reason."""
