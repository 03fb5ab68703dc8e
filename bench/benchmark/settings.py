"""What one run of the benchmark was asked to do."""

from dataclasses import dataclass
from pathlib import Path

from harness import BENCH, REPOSITORY
from harness.rex import Launch


@dataclass(frozen=True)
class App:
    """One app, written in Rex and for Bun."""

    project: Path
    bun_script: str
    additions: Path | None = None

    def migrations(self) -> list[Path]:
        """For SQLite, in order."""
        folders = filter(None, [self.project, self.additions])
        files = [file for folder in folders for file in sorted(folder.glob("migrations/*.sql"))]
        return [file for file in files if not file.name.endswith(".postgres.sql")]


SITE = App(BENCH / "site", "bun.js")
# Redis refuses a project that has SQL, so that is a site of its own.
SQL_SITE = App(BENCH / "sql-site", "bun-sql.js")
STREAMS_SITE = App(BENCH / "streams-site", "bun-gateway.js")
CONDUIT = App(REPOSITORY / "examples/conduit", "bun-conduit.js", BENCH / "conduit")


@dataclass(frozen=True)
class Settings:
    rex: Launch
    rounds: int
    seconds: int
    absent: dict[str, str]
    """Peers that take no part, each with the reason."""
