"""The command as users run it: start-up, several cores and peak memory."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.captures import write_capture
from benchmarks.measure import verdict
from testbed.waveform import load_waveform

# A child's peak memory starts from that of the process that forked it, so a small one does that.
_LAUNCH = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


@dataclass(frozen=True)
class _Run:
    wall_s: float
    cpu_s: float
    peak_mb: float


def _testbed(*words: object) -> _Run:
    command = [sys.executable, "-c", _LAUNCH, Path(sys.executable).with_name("testbed"), *words]
    start = time.perf_counter()
    cpu_s, peak = subprocess.check_output(list(map(str, command))).split()
    peak_mb = int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6
    return _Run(time.perf_counter() - start, float(cpu_s), peak_mb)


def _capture(path: Path, megabytes: float) -> Path:
    return write_capture(path, load_waveform("bench"), int(megabytes * 1e6 / 8))


def start_up(folder: Path) -> Iterator[str]:
    """`--help`, and a file of four frames with every default estimator."""
    path = _capture(folder / "small", 1.2)
    _testbed("process", path)
    helps, runs = (
        [_testbed(*words).wall_s for _ in range(5)] for words in (["--help"], ["process", path])
    )
    seconds = statistics.median(runs)
    yield f"--help: {statistics.median(helps):.2f} s"
    yield f"a small file: {seconds:.2f} s {verdict(seconds < 2, 'under 2 s')}"


def cores(folder: Path) -> Iterator[str]:
    """Wall time with one worker and with two, starting included, with the default estimators."""
    if (os.cpu_count() or 1) < 2:
        yield "this machine has one core"
        return
    many = [_capture(folder / "many" / str(number), 16) for number in range(40)]
    _testbed("process", many[0])
    for name, path in (("40 files of 16 MB", folder / "many"), ("one file of 640 MB", None)):
        path = path or _capture(folder / "long", 640)
        # In this order a steady drift of the host's speed cancels.
        times = [_testbed("process", path, "--workers", count).wall_s for count in (1, 2, 2, 1)]
        one, two = (times[0] + times[3]) / 2, (times[1] + times[2]) / 2
        ratio = one / two
        met = verdict(ratio >= 1.7, "1.7")
        yield f"{name}: {one:.1f} s and {two:.1f} s, {ratio:.2f} times {met}"


def memory(folder: Path) -> Iterator[str]:
    """Peak resident memory and CPU time of one process with `gls`, for 200 MB and for 2 GB."""
    runs = []
    for megabytes in (1.2, 200, 2000):
        path = _capture(folder / f"{megabytes}-MB", megabytes)
        if not runs:
            _testbed("process", path, "--estimators", "gls")
        runs.append(_testbed("process", path, "--estimators", "gls", "--workers", 1))
    start, short, long = runs
    flat = max(short.peak_mb, long.peak_mb) < min(600, 1.2 * short.peak_mb, 1.2 * long.peak_mb)
    yield (
        f"peak {short.peak_mb:.0f} MB and {long.peak_mb:.0f} MB "
        f"{verdict(flat, 'under 600 MB and within 20%')}"
    )
    ratio = (long.cpu_s - start.cpu_s) / (short.cpu_s - start.cpu_s)
    yield f"CPU {short.cpu_s:.1f} s and {long.cpu_s:.1f} s: {ratio:.1f} times, less start-up"
