#!/bin/sh
# Bring the system libraries that the whole test suite needs, and make the system's UHD binding
# visible to one virtual environment.
#
#     sh scripts/vendor-libraries.sh .venv/bin/python
#
# Installs only on Debian and its derivatives, as root. Elsewhere it prints the line to run and
# succeeds: the tests that need what is missing then skip themselves by name.
set -eu

if [ $# -ne 1 ] || ! command -v "$1" >/dev/null; then
    echo "usage: $0 PYTHON  (the interpreter of a virtual environment)" >&2
    exit 2
fi
python=$1
packages="libiio0 libiio-utils python3-uhd iproute2 chromium"
install="apt-get install -y --no-install-recommends"

installed() {
    # Ubuntu's chromium is a snap, which dpkg does not know by that name.
    [ "$1" = chromium ] && command -v chromium >/dev/null && return 0
    dpkg-query --show --showformat='${db:Status-Status}\n' "$1" 2>/dev/null | grep -qx installed
}

install_missing() {
    missing=
    for package in $packages; do
        installed "$package" || missing="$missing $package"
    done
    [ -n "$missing" ] || return 0
    if [ "$(id -u)" -eq 0 ]; then
        echo "Installing$missing"
        export DEBIAN_FRONTEND=noninteractive
        # One stale source fails the update, though the packages may well be within reach.
        apt-get update -qq || true
        # shellcheck disable=SC2086
        $install -qq -o DPkg::Lock::Timeout=120 $missing >/dev/null && return 0
        echo "apt-get failed."
    fi
    echo "Some tests will be skipped. To run them too:"
    echo "    sudo $install$missing"
}

# Only this one package is linked: the rest of the system's packages would bring its numpy along.
link_uhd() {
    binding=$(dpkg-query --listfiles python3-uhd 2>/dev/null | grep '/uhd/libpyuhd.*\.so$') || return 0
    "$python" - "$binding" <<'PYTHON'
import importlib.machinery
import importlib.util
import sys
import sysconfig
from pathlib import Path

bindings = [Path(line) for line in sys.argv[1].splitlines()]
names = ["libpyuhd" + suffix for suffix in importlib.machinery.EXTENSION_SUFFIXES]
link = Path(sysconfig.get_path("platlib")) / "uhd"
if importlib.util.find_spec("uhd"):
    pass
elif sys.prefix == sys.base_prefix:
    print(f"Not linking uhd: {sys.executable} is not in a virtual environment.")
elif not any(binding.name in names for binding in bindings):
    print(f"The USRP tests will be skipped: {bindings[0].name} is for another Python. To run them:")
    print("    rm -r .venv && make test PYTHON=/usr/bin/python3")
else:
    link.unlink(missing_ok=True)  # A link whose target has gone.
    link.symlink_to(bindings[0].parent)
    print(f"Linked {bindings[0].parent} into {link.parent}")
PYTHON
}

if command -v dpkg-query >/dev/null && command -v apt-get >/dev/null; then
    install_missing
    link_uhd
else
    echo "Tests that lack libiio 0.x and its tools, UHD's Python binding, iproute2 or Chromium will be skipped."
    echo "Install your system's equivalent of:"
    echo "    sudo $install $packages"
fi
