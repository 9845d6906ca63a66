"""This working tree or an earlier commit, each in a process of its own, timed in turns."""

import json
import os
import statistics
import subprocess
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Tree:
    name: str
    folder: Path

    @staticmethod
    def of_commit(commit: str) -> "Tree":
        """Unpack a commit under build/, where its compiled kernels are kept for the next run."""
        git = ["git", "-C", str(ROOT)]
        found = subprocess.run(
            [*git, "rev-parse", "--verify", "-q", "--short", f"{commit}^{{commit}}"],
            stdout=subprocess.PIPE,
            text=True,
        )
        if found.returncode:
            sys.exit(f"There is no commit {commit} in this clone.")
        folder = ROOT / "build" / "bench" / found.stdout.strip()
        if not (folder / "testbed").is_dir():
            folder.mkdir(parents=True, exist_ok=True)
            archive = subprocess.check_output([*git, "archive", folder.name])
            subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        return Tree(folder.name, folder)

    @property
    def environment(self) -> dict[str, str]:
        return os.environ | {"PYTHONPATH": str(self.folder)}

    @cached_property
    def _timer(self) -> "subprocess.Popen[str]":
        command, pipe = (
            [sys.executable, "-P", Path(__file__).with_name("timer.py")],
            subprocess.PIPE,
        )
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=self.environment)

    def seconds_each(self, *work: object) -> float:
        """Return the CPU time of a function of `timer`, over the count that it returns."""
        assert self._timer.stdin
        assert self._timer.stdout
        print(json.dumps(work, default=str), file=self._timer.stdin, flush=True)
        seconds, count = json.loads(self._timer.stdout.readline())
        return seconds / count


HERE = Tree("this tree", ROOT)


def in_turns(*jobs: tuple, rounds: int = 9) -> list[float]:
    """Return the median of `seconds_each` for each (tree, work...), after a warm-up.

    A shared host's speed drifts by half within seconds. So they take turns, and each round is
    first brought to the usual speed.
    """
    times = [[tree.seconds_each(*work) for tree, *work in jobs] for _ in range(rounds + 1)]
    paces = [statistics.geometric_mean(each) for each in times[1:]]
    shares = [[time / pace for time in each] for each, pace in zip(times[1:], paces, strict=True)]
    usual = statistics.median(paces)
    return [usual * statistics.median(column) for column in zip(*shares, strict=True)]
