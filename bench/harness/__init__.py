"""What the benchmark and the soak share: processes, servers, a client and reports."""

import os
from pathlib import Path

BENCH = Path(__file__).resolve().parent.parent
REPOSITORY = BENCH.parent
CORES = len(os.sched_getaffinity(0))
LOOPBACK = "127.0.0.1"


class BenchError(Exception):
    """Something that makes the figures worthless. Its message is shown without a traceback."""
