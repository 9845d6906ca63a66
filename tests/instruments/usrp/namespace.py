"""A network namespace with nothing but loopback, outside which UHD's simulator is never run.

The simulator listens on fixed ports, on every interface that it can see.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[3]
_OUTER = "TESTBED_OUTER_NETWORK"
_SEARCHED = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/sbin"])


def unshare_command():
    """Return the words that run a command in new namespaces, or None if none can be made."""
    unshare = shutil.which("unshare")
    if not unshare or not shutil.which("ip", path=_SEARCHED):
        return None
    # With process numbers of its own, nothing in it outlives the first process.
    words = [unshare, "--net", "--pid", "--fork", "--kill-child"]
    words += ["--user", "--map-root-user"] if os.geteuid() else []
    return words if subprocess.run([*words, "true"], capture_output=True).returncode == 0 else None


def run_inside(unshare, module, *arguments, timeout_s):
    """Run a Python module in a new namespace."""
    environment = os.environ | {_OUTER: _network(), "PATH": _SEARCHED}
    words = [*unshare, sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.run(
        words, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=timeout_s
    )


def require_isolation():
    """Exit unless `run_inside` started this process and it has no way out."""
    if os.environ.get(_OUTER, _network()) == _network():
        sys.exit("this runs only in the network namespace that its test makes")
    links = json.loads(subprocess.check_output(["ip", "-json", "link", "show"]))
    if any(link["ifname"] != "lo" and "UP" in link["flags"] for link in links):
        sys.exit("the network namespace has more than loopback")


def bring_up_loopback():
    require_isolation()
    subprocess.check_call(["ip", "link", "set", "lo", "up"])
    subprocess.check_call(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"])  # For the samples.


def _network():
    return str(Path("/proc/self/ns/net").readlink())
