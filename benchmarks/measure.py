"""Timing, and running the peers."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


def cpu_seconds(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """Return each work's mean CPU time after a warm-up.

    The works take turns, because a shared host's speed drifts by half within seconds.
    """
    totals = [0.0] * len(works)
    for work in works:
        work()
    for _ in range(rounds):
        for number, work in enumerate(works):
            start = time.process_time()
            work()
            totals[number] += time.process_time() - start
    return [total / rounds for total in totals]


def peer(script: str, module: str, variable: str, *arguments: object) -> dict[str, Any] | None:
    """Run a script of `peers/` on a Python that has `module`, and return what it prints.

    The environment's `variable` may name that Python. None means that the peer is not installed.
    """
    for python in filter(None, (os.environ.get(variable), sys.executable, "/usr/bin/python3")):
        if not Path(python).exists():
            continue
        if subprocess.run([python, "-c", f"import {module}"], capture_output=True).returncode == 0:
            command = [python, Path(__file__).with_name("peers") / script, *map(str, arguments)]
            output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
            return json.loads(output.splitlines()[-1])
    return None
