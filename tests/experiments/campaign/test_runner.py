import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from analysis.campaigns import open_campaign
from analysis.tasks import open_executor
from analysis.tasks.resumable import locked
from experiments.campaign import Operator
from testbed.errors import InputError, TestbedError
from testbed.recordings import open_recording
from tests.experiments.campaign.samples import TINY, contents, finished, saved

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

WITH_TWINS = (
    TINY.replace("twin_effort = 0", "twin_effort = 0.01")
    .replace("[30, 8]", "[20, 5, 11]")
    .replace("errored_frames = 5", "errored_frames = 9")
    .replace("max_captures = 4", "max_captures = 9")
)
ONE_POINT = TINY.replace("[30, 8]", "8").replace("errored_frames = 5", "errored_frames = 1")


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """A campaign with twins, its folder, and the CPU time that it takes once compiled."""
    home = tmp_path_factory.mktemp("undisturbed")
    path = saved(home, WITH_TWINS)
    finished(path, home / "warm")
    start = time.process_time()
    _, results = finished(path, home / "out")
    assert all(result.twin for result in results)
    assert {result.stopped_by for result in results} == {"errored_frames", "max_captures"}
    return path, home / "out", time.process_time() - start


def was_killed(path, out, arm):
    """Run the campaign in a forked process, in which `arm` has arranged for SIGKILL."""
    if (child := os.fork()) == 0:
        status = 1
        try:
            arm(lambda *_: os.kill(os.getpid(), signal.SIGKILL))
            finished(path, out)
            status = 0
        finally:
            os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status != 0


def recordings_made(out):
    return {path: path.stat().st_mtime_ns for path in out.rglob("*.sigmf-meta")}


def test_killed_at_twenty_random_moments_it_resumes_to_the_same_bytes(undisturbed, tmp_path):
    path, reference, seconds = undisturbed
    rng, kills = np.random.default_rng(0), 0

    def arm(kill):
        signal.signal(signal.SIGPROF, kill)
        signal.setitimer(signal.ITIMER_PROF, delay)

    for attempt in itertools.count():
        out, kept = tmp_path / str(attempt), {}
        while True:
            delay = rng.uniform(0.001, seconds / 2) if kills < 20 else 0
            killed = was_killed(path, out, arm)
            assert kept.items() <= recordings_made(out).items()  # None is lost or made again.
            kept, kills = recordings_made(out), kills + killed
            if not killed:
                break
        assert contents(out) == contents(reference)
        if kills == 20:
            break


def test_killed_at_each_step_of_writing_it_resumes_to_the_same_bytes(tmp_path):
    path = saved(tmp_path, ONE_POINT)
    finished(path, tmp_path / "reference")

    def arm(kill):
        steps = itertools.count()

        def hook(event, arguments):
            writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
            changes = writes or event in ("os.rename", "os.mkdir")
            if changes and str(out) in str(arguments[0]) and next(steps) == step:
                kill()

        sys.addaudithook(hook)

    for step in itertools.count():
        out = tmp_path / str(step)
        if not was_killed(path, out, arm):
            break
        finished(path, out)
        assert contents(out) == contents(tmp_path / "reference")
    assert step > 20


@pytest.mark.parametrize("room", range(0, 10))
def test_a_full_disk_is_reported_and_the_run_resumes(tmp_path, monkeypatch, room):
    path, syncs = saved(tmp_path, ONE_POINT), itertools.count()
    finished(path, tmp_path / "reference")

    def fsync(descriptor):
        if next(syncs) >= room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(TestbedError, match="No space left") as caught:
            finished(path, tmp_path / "out")
    assert caught.value.exit_status == 1
    assert not list((tmp_path / "out").rglob("*.partial"))
    finished(path, tmp_path / "out")
    assert contents(tmp_path / "out") == contents(tmp_path / "reference")


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_bytes(undisturbed, tmp_path):
    import distributed

    path, reference, _ = undisturbed
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **local) as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads=1"]
        command += ["--no-nanny", "--no-dashboard", "--host=127.0.0.1", "--memory-limit=0"]
        command += ["--dashboard-address=127.0.0.1:0", f"--local-directory={tmp_path}"]
        workers = {
            name: subprocess.Popen([*command, f"--name={name}"], stderr=subprocess.DEVNULL)
            for name in ("first", "second")
        }
        over = threading.Event()

        def kill_one_at_work():
            while not over.wait(0.01):
                for worker in list(cluster.scheduler.workers.values()):
                    if worker.processing:
                        return workers[worker.name].kill()
            return None

        killer = threading.Thread(target=kill_one_at_work)
        try:
            cluster.wait_for_workers(2, timeout=300)
            killer.start()
            with open_executor(scheduler=address) as executor:
                finished(path, tmp_path / "out", executor=executor)
            assert {worker.poll() for worker in workers.values()} == {None, -signal.SIGKILL}
        finally:
            over.set()
            for worker in workers.values():
                worker.kill()
                worker.wait()
    assert contents(tmp_path / "out") == contents(reference)


def test_local_cores_give_the_same_bytes(undisturbed, tmp_path):
    path, reference, _ = undisturbed
    with open_executor(2) as executor:
        finished(path, tmp_path / "out", executor=executor)
    assert contents(tmp_path / "out") == contents(reference)


def test_scores_and_twins_that_are_lost_or_damaged_are_made_again(undisturbed, tmp_path):
    path, reference, _ = undisturbed
    out = shutil.copytree(reference, tmp_path / "moved")
    shutil.rmtree(out / "scores" / "point-0001")
    (out / "scores" / "point-0000" / "capture-00001.json").write_text("[]")
    (out / "twins" / "point-0002.json").write_text("")
    finished(path, out)
    assert contents(out) == contents(reference)


def test_every_capture_has_its_own_payload_and_says_where_it_belongs(undisturbed):
    folder = open_campaign(undisturbed[1])
    notes = [open_recording(p).notes for point in folder.points for p in folder.recordings(point)]
    assert len({note["waveform"]["settings"]["payload_seed"] for note in notes}) == len(notes) > 9
    place = {"name": "tiny", "point": 0, "capture": 1, "values": {"snr_db": 20}}
    assert notes[1]["campaign"] == place


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[20, 5, 11]", "[20, 5, 12]", r"sweep.snr_db was \[20.0, 5.0, 11.0\] and is now"),
        ('"2 kHz"', "300", "link.rx_oscillator.linewidth_hz was 2000.0 and is now 300.0"),
        ("symbols = 8", "symbols = 9", "waveform.symbols was 8"),
        ("twin_effort", "seed = 1\ntwin_effort", "seed was 0"),
        ("max_captures = 9", "max_captures = 10", "stop.max_captures"),
        ('"gls"', '"nls"', "estimators"),
    ],
)
def test_a_changed_campaign_is_refused_and_nothing_is_touched(
    undisturbed, tmp_path, old, new, message
):
    before = contents(undisturbed[1])
    with pytest.raises(InputError, match=f"different campaign: {message}"):
        finished(saved(tmp_path, WITH_TWINS.replace(old, new)), undisturbed[1])
    assert contents(undisturbed[1]) == before


def test_comments_and_spelling_are_no_change(undisturbed, tmp_path):
    out = shutil.copytree(undisturbed[1], tmp_path / "out")
    before = recordings_made(out)
    finished(saved(tmp_path, "# Monday\n" + WITH_TWINS.replace('"2 kHz"', "2e3"), "b.toml"), out)
    assert recordings_made(out) == before


def test_a_second_run_in_the_same_folder_is_refused(tmp_path):
    with locked(tmp_path / "out"), pytest.raises(InputError, match="another run is at work"):
        finished(saved(tmp_path), tmp_path / "out")


@pytest.mark.parametrize("name", ["results.csv", "campaign.toml", "report.html"])
def test_other_peoples_files_are_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="already holds"):
        finished(saved(tmp_path), tmp_path)
    assert (tmp_path / name).read_text() == "mine"


class Person(Operator):
    def __init__(self, patience):
        self.patience, self.asked = patience, []

    def ask(self, instruction):
        if len(self.asked) == self.patience:
            super().ask(instruction)
        self.asked.append(instruction)


def test_a_person_is_asked_once_for_each_setting_and_again_after_a_resume(tmp_path):
    sweep = 'snr_db = [30, 36]\nattenuation_db = [0, 10]\nmanual = "Fit the long cable"'
    path, out = saved(tmp_path, TINY.replace("snr_db = [30, 8]", sweep)), tmp_path / "out"
    with pytest.raises(TestbedError, match=r"(?s)attenuator to 10 dB.*same command resumes"):
        finished(path, out, operator=(person := Person(2)))
    assert person.asked == ["Fit the long cable", "Set the attenuator to 0 dB"]
    assert (out / "results.csv").read_text().count("unfinished") == 4
    _, results = finished(path, out, operator=(person := Person(9)))
    assert person.asked == ["Fit the long cable", "Set the attenuator to 10 dB"]
    assert results[2].snr_db == pytest.approx(20, abs=1)


def test_a_users_estimator_keeps_its_name_and_may_not_change(tmp_path):
    source = "import numpy\ndef idle(seen):\n    return numpy.ones_like(seen.samples)\n"
    saved(tmp_path, source, "mine.py")
    text = ONE_POINT.replace('"cpe", "gls"', '"none", "mine.py:idle"')
    path = saved(tmp_path, text.replace("twin_effort = 0", "twin_effort = 0.01"))
    _, (result,) = finished(path, tmp_path / "out")
    assert result.counts["mine.py:idle"].raw_ber == result.counts["none"].raw_ber
    assert list(result.twin["estimators"]) == ["none", "mine.py:idle"]
    assert not any(bytes(tmp_path) in data for data in contents(tmp_path / "out").values())
    saved(tmp_path, source.replace("return", "return 1j *"), "mine.py")
    with pytest.raises(InputError, match="different campaign: estimator_checksums"):
        finished(path, tmp_path / "out")
