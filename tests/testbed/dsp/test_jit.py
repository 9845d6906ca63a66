import os
import subprocess
import sys

MODULE = """
from testbed.dsp.jit import kernel

@kernel
def double(x):
    return 2 * x
"""
USE = "from mine import double; print(double(2), sum(double.stats.cache_hits.values()))"


def test_a_kernel_compiles_once_where_its_folder_cannot_be_written(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    (tmp_path / "__pycache__").touch()  # A file in the folder's place stops root too.
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    command = [sys.executable, "-c", USE]
    said = [subprocess.check_output(command, cwd=tmp_path, env=environment) for _ in range(2)]
    assert [line.split() for line in said] == [[b"4", b"0"], [b"4", b"1"]]
