"""What a test does when something that it needs is not on this machine.

It is skipped, saying why. In CI a skip is a failure, but for one kind: other people's recordings
and device dumps are not in the repository, so a clone that lacks their folder skips their tests.
"""

import os
from pathlib import Path

import pytest

BESIDE_THE_CLONE = Path(__file__).parents[2] / "shared"
_NOT_IN_THE_REPOSITORY = "which the repository does not hold"


def missing(what):
    pytest.skip(f"needs {what}")


def other_peoples(name, variable):
    """Return a folder of other people's material, which `variable` may name."""
    folder = Path(os.environ.get(variable, BESIDE_THE_CLONE / name))
    if variable not in os.environ and not BESIDE_THE_CLONE.exists():
        missing(f"other people's {name}, {_NOT_IN_THE_REPOSITORY}; set {variable} to their folder")
    if not folder.is_dir():
        missing(f"the folder {folder}")
    return folder


def refuse_skip_in_ci(report):
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        reason = report.longrepr[2]
        if _NOT_IN_THE_REPOSITORY not in reason:
            report.outcome, report.longrepr = "failed", f"CI may not skip this. {reason}"
    return report
