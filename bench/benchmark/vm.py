"""The language alone: the same programs in Rex and in Lua, each timed as a whole process."""

import json
import statistics
import subprocess
import time
from pathlib import Path

from benchmark.peers import LUA
from benchmark.results import Outcome, Verdict
from benchmark.settings import Settings
from harness import BENCH, BenchError
from harness.report import met, summary

PROGRAMS = ("arithmetic", "strings", "objects")
MAX_RATIO = 1.5


def against_lua(settings: Settings) -> Outcome:
    return Outcome([_compare(name, settings) for name in PROGRAMS])


def _compare(name: str, settings: Settings) -> Verdict:
    work, target = f"VM: {name}", f"≤ {MAX_RATIO}× the time of Lua 5.4"
    if LUA is None or "lua" in settings.absent:
        return Verdict(work, target, "–", settings.absent["lua"])
    ours, theirs = [], []
    for _ in range(settings.rounds):
        rex_millis, rex_result = _run(
            settings.rex.binary, "eval", "--gas", "0", BENCH / f"vm/{name}.rex"
        )
        lua_millis, lua_result = _run(LUA, BENCH / f"vm/{name}.lua")
        if rex_result != lua_result:
            raise BenchError(f"vm/{name}: Rex gives {rex_result!r}, but Lua {lua_result!r}")
        ours.append(rex_millis)
        theirs.append(lua_millis)
    ratio = statistics.median(ours) / statistics.median(theirs)
    measured = (
        f"{ratio:.2f}× the time of Lua 5.4 ({summary(ours, 'ms')} to {summary(theirs, 'ms')})"
    )
    return Verdict(work, target, measured, met(ratio <= MAX_RATIO))


def _run(*command: str | Path) -> tuple[float, object]:
    began = time.perf_counter()
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    millis = (time.perf_counter() - began) * 1000
    if run.returncode != 0 or not run.stdout:
        raise BenchError(f"{command[-1]} gave no result: {run.stderr.strip()}")
    try:
        return millis, json.loads(run.stdout)
    except json.JSONDecodeError:
        # Lua prints a string without its quotes.
        return millis, run.stdout.strip()
