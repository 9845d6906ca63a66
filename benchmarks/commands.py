"""The command as users run it: start-up, several cores and peak memory."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.captures import cases, large_cases, write_capture
from benchmarks.trees import HERE, Tree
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


def _testbed(*words: object, tree: Tree = HERE, **variables: str) -> _Run:
    main = [sys.executable, "-P", "-c", "from experiments.cli import main; main()"]
    command = [sys.executable, "-c", _LAUNCH, *main, *words]
    start = time.perf_counter()
    said = subprocess.check_output(list(map(str, command)), env=tree.environment | variables)
    cpu_s, peak = said.split()
    peak_mb = int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6
    return _Run(time.perf_counter() - start, float(cpu_s), peak_mb)


def _capture(path: Path, megabytes: float) -> Path:
    return write_capture(path, load_waveform("bench"), int(megabytes * 1e6 / 8))


def start_up(folder: Path, earlier: Tree | None) -> Iterator[str]:
    """`--help`, and a file of four frames with every default estimator, compiled or not."""
    words = "process", _capture(folder / "small", 1.2), "--waveform", "bench"
    _testbed(*words)
    for name, given in (("--help", ["--help"]), ("a small file", words)):
        yield f"{name}: {statistics.median(_testbed(*given).wall_s for _ in range(5)):.2f} s"
    trees = [HERE, earlier, earlier, HERE] if earlier else [HERE, HERE]
    first, *theirs, last = (
        _testbed(*words, tree=tree, NUMBA_CACHE_DIR=str(folder / f"cache-{number}")).wall_s
        for number, tree in enumerate(trees)
    )
    line = f"the same with nothing compiled: {(first + last) / 2:.1f} s"
    yield line + (f", {(first + last) / sum(theirs):.2f} of {earlier.name}'s" if earlier else "")


def cores(folder: Path, earlier: Tree | None) -> Iterator[str]:
    """Wall time with one worker and with two, starting included, with the default estimators."""
    if (os.cpu_count() or 1) < 2:
        yield "this machine has one core"
        return
    many = [_capture(folder / "many" / str(number), 16) for number in range(20)]
    _testbed("process", many[0])
    for name, path in (("20 files of 16 MB", folder / "many"), ("one file of 320 MB", None)):
        path = path or _capture(folder / "long", 320)
        # In this order a steady drift of the host's speed cancels.
        times = [_testbed("process", path, "--workers", count).wall_s for count in (1, 2, 2, 1)]
        one, two = (times[0] + times[3]) / 2, (times[1] + times[2]) / 2
        yield f"{name}: {one:.1f} s and {two:.1f} s, {one / two:.2f} times as fast"


def checksum(folder: Path, earlier: Tree | None) -> Iterator[str]:
    """Wall time of one worker with `gls` on 400 MB, with the file's SHA-512 and without."""
    checked, unchecked = _capture(folder / "checked", 400), folder / "unchecked.sigmf-meta"
    document = json.loads(checked.read_text())
    del document["global"]["core:sha512"]
    unchecked.write_text(json.dumps(document))
    os.link(checked.with_suffix(".sigmf-data"), unchecked.with_suffix(".sigmf-data"))
    words = "--waveform", "bench", "--estimators", "gls", "--workers", 1
    for tree in filter(None, (HERE, earlier)):
        order = (checked, *(checked, unchecked, unchecked, checked) * 2)
        times = [(path, _testbed("process", path, *words, tree=tree).wall_s) for path in order][1:]
        with_it, without = (sum(s for p, s in times if p == path) for path in (checked, unchecked))
        yield f"{tree.name}: {with_it / without:.2f} times as long with the checksum"


def memory(folder: Path, earlier: Tree | None) -> Iterator[str]:
    """Peak resident memory of one process with `gls`, for 200 MB and for 2 GB."""
    for name, (waveform, link) in (cases() | large_cases()).items():
        peaks = []
        for megabytes in (200, 2000):
            path = write_capture(folder / "capture", waveform, megabytes * 10**6 // 8, link)
            peaks.append(_testbed("process", path, "--estimators", "gls", "--workers", 1).peak_mb)
            for suffix in (".sigmf-meta", ".sigmf-data"):
                path.with_suffix(suffix).unlink()
        yield f"{name}: {peaks[0]:.0f} MB and {peaks[1]:.0f} MB"
