import errno
import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from analysis.paper.folder import open_folder
from analysis.paper.plan import PaperPoint, Settings, plan
from analysis.paper.results import gather
from analysis.tasks import SERIAL, open_executor
from testbed.errors import InputError, TestbedError

FRAMES = {
    PaperPoint("errors", 12, 0): 18,
    PaperPoint("phase", 10): 2,
    PaperPoint("errors", 18, 300, "16qam", False): 2,
}


def run(folder, executor=SERIAL, settings=None, frames=FRAMES):
    settings = settings or Settings()
    with open_folder(folder, settings, frames):
        results, resumed = gather(folder, settings, frames, executor)
    return {(p, k): v for p, arrays in results.arrays.items() for k, v in arrays.items()}, resumed


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return run(tmp_path_factory.mktemp("undisturbed"))[0]


KILLED_IN_MID_WRITE = """
import os, signal, sys
from pathlib import Path
from tests.analysis.paper.test_resuming import run

synced = []
def sync(descriptor):
    synced.append(descriptor)
    if len(synced) == 3:  # the settings, one batch, and half of the next
        os.ftruncate(descriptor, 100)
        os.kill(os.getpid(), signal.SIGKILL)
os.fsync = sync
run(Path(sys.argv[1]))
"""


def test_a_killed_run_resumes_to_the_same_numbers(tmp_path, undisturbed):
    command = [sys.executable, "-c", KILLED_IN_MID_WRITE, tmp_path]
    assert subprocess.run(command, cwd=Path(__file__).parents[3]).returncode == -signal.SIGKILL
    arrays, resumed = run(tmp_path)
    assert resumed == 0.25
    np.testing.assert_equal(arrays, undisturbed)
    assert not list(tmp_path.rglob("*.partial"))


def test_damaged_batches_are_simulated_again(tmp_path, undisturbed):
    run(tmp_path)
    cut, flipped, *_ = sorted((tmp_path / "batches").iterdir(), reverse=True)
    cut.write_bytes(cut.read_bytes()[:300])
    content = bytearray(flipped.read_bytes())
    content[content.index(b"\n", content.index(b"'shape'")) + 2] ^= 1  # in the first number
    flipped.write_bytes(content)
    arrays, resumed = run(tmp_path)
    assert resumed == 0.5
    np.testing.assert_equal(arrays, undisturbed)


def test_a_cluster_gives_the_same_numbers(tmp_path, undisturbed):
    import distributed

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, processes=False, threads_per_worker=1, **options
        ) as c,
        open_executor(scheduler=c.scheduler_address) as executor,
    ):
        np.testing.assert_equal(run(tmp_path, executor)[0], undisturbed)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (Settings(seed=1), "seed was 0 and is now 1"),
        (Settings(full=True), "full was False and is now True"),
        (Settings(effort=2), "effort was 1.0 and is now 2"),
        (Settings(traceback_depth=35), "traceback_depth was not given and is now 35"),
    ],
)
def test_other_settings_are_refused_by_name(tmp_path, settings, words):
    with open_folder(tmp_path, Settings(), plan(Settings())):
        before = (tmp_path / "reproduction.json").read_bytes()
    with pytest.raises(InputError, match=words):
        run(tmp_path, settings=settings, frames=plan(settings))
    assert (tmp_path / "reproduction.json").read_bytes() == before


@pytest.mark.parametrize("key", ["format_version", "release", "plan"])
def test_another_version_s_folder_is_refused(tmp_path, key):
    run(tmp_path, frames={PaperPoint("phase", 30): 1})
    path = tmp_path / "reproduction.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {key: "9"}))
    with pytest.raises(InputError, match=r"another version|format version"):
        run(tmp_path, frames={PaperPoint("phase", 30): 1})


@pytest.mark.parametrize(
    ("name", "words"), [("results.csv", "not a reproduction"), ("reproduction.json", "not JSON")]
)
def test_a_folder_with_other_files_is_left_alone(tmp_path, name, words):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=words):
        run(tmp_path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [(name, "mine")]


def test_a_second_run_in_the_folder_is_refused(tmp_path):
    with open_folder(tmp_path, Settings(), FRAMES), pytest.raises(InputError, match="another run"):
        run(tmp_path)


def test_a_full_disk_names_the_remedy_and_leaves_no_part(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(TestbedError, match="free space, and run again"):
        run(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [".lock"]
