"""Running one measurement in a process of its own."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"
OUT = ROOT / "benches" / "out"
BUILT = ROOT / "target" / "release"
THREADS = 2

Result = dict[str, Any]


def megabytes(pid: int) -> dict[str, float]:
    """The memory figures that Linux gives for a process."""
    try:
        words = [line.split() for line in Path(f"/proc/{pid}/status").read_text().splitlines()]
    except OSError:
        return {}
    return {line[0]: int(line[1]) * 1024e-6 for line in words if line[-1:] == ["kB"]}


def measured(command: list[object], threads: int) -> Result:
    """Its JSON, with `wall` in seconds, and `peak` in MB."""
    pools = dict.fromkeys(["RAYON_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(threads))
    peak = 0.0
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=output, env=os.environ | pools)
        while process.poll() is None:
            peak = max(peak, megabytes(process.pid).get("VmHWM:", 0))
            time.sleep(min(0.05, 0.002 + (time.perf_counter() - start) / 50))
        wall = time.perf_counter() - start
        if process.returncode != 0:
            sys.exit(f"failed: {' '.join(map(str, command))}")
        output.seek(0)
        result: Result = json.loads(output.readlines()[-1])
    return result | {"wall": wall, "peak": peak}


def itnt(*args: object, threads: int = THREADS) -> Result:
    """A library call, timed inside the process."""
    return measured([BUILT / "itnt-bench", *args], threads)


def in_turns(first: Callable[[], Result], second: Callable[[], Result]) -> float:
    """The median of five ratios of times, each from calls that follow one another."""
    return float(statistics.median(first()["seconds"] / second()["seconds"] for _ in range(5)))


def command_line(*args: object) -> Result:
    return measured([BUILT / "itnt", *args, "--json", "--threads", THREADS], THREADS)


def peer(*args: object, threads: tuple[int, ...] = (1, THREADS)) -> Result:
    """A peer's call, at the number of threads that suits it best."""
    runs = [measured([sys.executable, "-m", "compare.peers", *args], count) for count in threads]
    return min(runs, key=lambda run: run["seconds"])
