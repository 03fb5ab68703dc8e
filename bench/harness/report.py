"""Figures as Markdown that also reads well in a terminal, and their place in the manual."""

import math
import platform
import re
import statistics
import subprocess
from collections.abc import Sequence
from pathlib import Path

from harness import CORES, BenchError

OPENING, CLOSING = "<!-- results -->", "<!-- /results -->"


def percentile(values: Sequence[float], percent: float) -> float:
    """By nearest rank, so it is always a value that was measured."""
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1]


def summary(values: Sequence[float], unit: str = "") -> str:
    """The median, and half the range as a share of it. One value has no range."""
    median = statistics.median(values)
    spread = f"±{(max(values) - min(values)) / 2 / median:.0%}" if len(values) > 1 else ""
    return " ".join(filter(None, [number(median), unit, spread]))


def number(value: float) -> str:
    """At least three significant digits, and no exponent."""
    return f"{value:,.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"


def met(holds: bool) -> str:
    return "met" if holds else "**missed**"


def table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(3, *map(len, column)) for column in zip(head, *rows, strict=True)]
    lines = [head, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def hardware() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    kilobytes = int(Path("/proc/meminfo").read_text().split()[1])
    processor = model[1] if model else platform.machine()
    kernel = platform.release().partition("-")[0]
    return f"{processor}, {CORES} cores, {kilobytes / 2**20:.0f} GiB, Linux {kernel}"


def version(program: Path, flag: str = "--version") -> str:
    output = subprocess.run([program, flag], capture_output=True, text=True, check=False)
    found = re.search(r"\d+([.-]\d+){2}", output.stdout + output.stderr)
    return found[0] if found else "of unknown version"


def around_results(page: Path) -> tuple[str, str]:
    """The page's text before and after its results. Call it early to fail before a long run."""
    before, _, rest = (page.read_text() if page.is_file() else "").partition(OPENING)
    _, closing, after = rest.partition(CLOSING)
    if not closing:
        raise BenchError(f"--write needs the lines {OPENING} and {CLOSING} in {page}")
    return before, after


def write_results(page: Path, results: str) -> None:
    before, after = around_results(page)
    page.write_text(f"{before}{OPENING}\n\n{results}\n\n{CLOSING}{after}")
