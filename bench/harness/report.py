"""Figures as Markdown that also reads well in a terminal, and their place in the manual."""

import math
import platform
import re
import statistics
import subprocess
from collections.abc import Sequence
from pathlib import Path

from harness import CORES, BenchError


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


def around_results(page: Path, name: str = "results") -> tuple[str, str]:
    """The page's text on each side of a section of results, with the lines that mark the section.

    Call it early, to fail before a long run.
    """
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = (page.read_text() if page.is_file() else "").partition(opening)
    _, found, after = rest.partition(closing)
    if not found:
        raise BenchError(f"--write needs the lines {opening} and {closing} in {page}")
    return before + opening, closing + after


def write_results(page: Path, results: str, name: str = "results") -> None:
    before, after = around_results(page, name)
    page.write_text(f"{before}\n\n{results}\n\n{after}")
