"""What both commands do around their work: options, the binary, progress and the exit status."""

import argparse
import json
import resource
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from harness import REPOSITORY, BenchError


def run_command(main: Callable[[], int]) -> NoReturn:
    # As exceptions, these unwind through the code that stops the servers.
    for stop in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    try:
        sys.exit(main())
    except BenchError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


def new_parser(description: str | None, page: Path) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--binary", type=Path, metavar="PATH", help="use this rex-supervisor instead of building it"
    )
    parser.add_argument(
        "--write", action="store_true", help=f"put the results in {page.relative_to(REPOSITORY)}"
    )
    return parser


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def find_binary(given: Path | None) -> Path:
    if given is None:
        return _build()
    if not given.is_file():
        raise BenchError(f"--binary: {given} is not a file")
    return given.resolve()


def _build() -> Path:
    command = ["cargo", "build", "--release", "--message-format=json-render-diagnostics"]
    try:
        build = subprocess.run(command, cwd=REPOSITORY, stdout=subprocess.PIPE, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise BenchError(f"cannot build the server; fix that or pass --binary: {error}") from error
    for line in build.stdout.splitlines():
        executable = Path(json.loads(line).get("executable") or "")
        if executable.name == "rex-supervisor":
            return executable
    raise BenchError("cargo built no rex-supervisor; pass --binary")


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
