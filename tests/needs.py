"""What a test does when something that it needs is not on this machine."""

import os

import pytest


def missing(what):
    """Skip the test, saying why. In CI nothing may be skipped, so fail there."""
    if os.environ.get("CI"):
        pytest.fail(f"CI lacks {what}")
    pytest.skip(f"needs {what}")
