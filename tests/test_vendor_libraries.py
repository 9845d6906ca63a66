"""scripts/vendor-libraries.sh, on a PATH where the package tools are mocks."""

import importlib.machinery
import os
import shutil
import subprocess
import venv
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "scripts" / "vendor-libraries.sh"
ALL = "libiio0 libiio-utils python3-uhd iproute2 chromium"
OWN = f"libpyuhd{importlib.machinery.EXTENSION_SUFFIXES[0]}"


@pytest.fixture
def machine(tmp_path):
    """Return a function that runs the script and gives its output and what apt-get was asked."""
    tools, log = tmp_path / "bin", tmp_path / "apt.log"
    tools.mkdir()
    (tools / "grep").symlink_to(shutil.which("grep"))
    venv.create(tmp_path / "my env", symlinks=True)

    def run(installed, user=0, binding=OWN, debian=True, apt_status=0):
        package = tmp_path / "dist packages" / "uhd"
        package.mkdir(parents=True, exist_ok=True)
        (package / "__init__.py").touch()
        log.write_text("")
        mocks = {
            "id": f"echo {user}",
            "apt-get": f'echo "$*" >> "{log}"; exit {apt_status}',
            "dpkg-query": "for name; do :; done\n"
            f'case " {installed} " in *" $name "*) ;; *) exit 1;; esac\n'
            f'[ $1 = --show ] && echo installed || echo "{package / binding}"',
        }
        for name, body in mocks.items() if debian else ():
            (tools / name).write_text(f"#!/bin/sh\n{body}\n")
            (tools / name).chmod(0o755)
        words = [shutil.which("sh"), SCRIPT, tmp_path / "my env/bin/python"]
        environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"} | {"PATH": tools}
        output = subprocess.check_output(words, env=environment, text=True)
        return output, log.read_text().splitlines()

    return run


def test_root_installs_only_what_is_missing(machine):
    _, (update, install) = machine("libiio-utils python3-uhd chromium")
    assert update.startswith("update")
    assert [word for word in install.split() if word in ALL.split()] == ["libiio0", "iproute2"]


def test_one_package_is_linked_and_then_there_is_nothing_to_do(machine, tmp_path):
    assert "Linked" in machine(ALL)[0]
    (link,) = tmp_path.glob("my env/lib/*/site-packages/*")
    assert link.readlink() == tmp_path / "dist packages" / "uhd"
    assert machine(ALL) == ("", [])


def test_a_binding_for_another_python_is_not_linked(machine, tmp_path):
    assert "PYTHON=/usr/bin/python3" in machine(ALL, binding="libpyuhd.cpython-27.so")[0]
    assert not list(tmp_path.glob("my env/lib/*/site-packages/*"))


@pytest.mark.parametrize("how", [{"user": 1000}, {"debian": False}, {"apt_status": 100}])
def test_where_it_cannot_install_it_prints_the_line_and_succeeds(machine, how):
    output, asked = machine("", **how)
    assert output.endswith(f"sudo apt-get install -y --no-install-recommends {ALL}\n")
    assert bool(asked) == ("apt_status" in how)
