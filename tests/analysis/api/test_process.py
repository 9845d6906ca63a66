import json
import threading
from functools import partial

import numpy as np
import pytest
from scipy.signal import resample_poly

import testbed as tb
from testbed.errors import InputError
from testbed.recordings import checksums, write_recording
from tests.analysis.api.conftest import TAPS, common_phase
from tests.analysis.plain_link import receive
from tests.analysis.twin.cases import RATE, SHORT


@pytest.fixture(scope="module")
def result(path):
    return tb.process(path, estimators=["cpe", "gls", common_phase])


def test_the_numbers_are_the_commands(result, path, run):
    printed = json.loads(run("process", path, "--estimators", "cpe,gls", "--json").stdout)
    table = result.to_dataframe()
    assert list(table.index) == ["cpe", "gls", "common_phase"]
    for name, numbers in printed["estimators"].items():
        for key in ("raw_ber", "coded_ber", "evm_db"):
            row = table.loc[name, [key, f"{key}_low", f"{key}_high"]]
            assert list(row) == [numbers[key], *numbers[f"{key}_interval"]]
    assert table.raw_bit_errors["common_phase"] == table.raw_bit_errors["cpe"] > 1000
    assert set(table.impairments) == {"Simulated link: <b>ours</b>"}
    assert (
        run("process", path, "--estimators", "cpe,gls").stdout
        == f"{tb.process(path, None, 'cpe,gls')}\n"
    )


def test_a_capture_and_a_waveform_in_any_form(result, path, samples, tmp_path):
    (tmp_path / "short.toml").write_text("symbols = 16")
    samples.tofile(tmp_path / "rx.dat")
    forms = [
        tb.process(samples[:, None], SHORT, "gls"),
        tb.process(samples.tolist(), tmp_path / "short.toml", "gls"),
        tb.process(tb.open_recording(path), estimators="gls", rate_hz=RATE),
        tb.process(str(tmp_path / "rx.dat"), str(tmp_path / "short.toml"), "gls", format="cf32_le"),
    ]
    assert [one.counts["gls"] for one in forms] == [result.counts["gls"]] * 4


def test_frames_are_found_again_in_a_mirrored_capture_at_another_rate(samples):
    found = tb.process(resample_poly(samples, 3, 2).conj(), SHORT, "gls", rate_hz=1.5 * RATE)
    assert len(found.frames) == 12
    for frame, scored in zip(found.frames, found.counts["gls"]["error_energy"], strict=True):
        assert np.sum(abs(frame.constellation("gls") - frame.sent) ** 2) == pytest.approx(
            scored, 1e-3
        )


def test_the_phase_track_is_the_phase_that_the_link_had():
    def wobble(count, rate, rng):
        return 0.3 * np.sin(2 * np.pi * 4e3 * np.arange(count) / rate)

    frame = tb.process(receive(SHORT, 2, 0, snr_db=35, rx_phase=wobble), SHORT, "cpe").frames[1]
    times_s = frame.times_s + frame.observation.starts[0] / RATE
    truth = 0.3 * np.sin(2 * np.pi * 4e3 * times_s) - 2 * np.pi * frame.cfo_hz * times_s
    assert frame.phase_rad("smoother").shape == (16, 512)
    assert np.std(frame.phase_rad("smoother") - truth) < 0.01  # Of 0.21 rad rms.


def test_evm_by_subcarrier_is_the_noise_over_the_channel():
    found = tb.process(receive(SHORT, 24, 1, snr_db=25, taps=TAPS), SHORT, "none")
    evm = found.evm_by_subcarrier("cpe")
    gains = abs(np.fft.fft(TAPS, 512)[evm.index]) ** 2
    assert list(evm.index) == sorted(set(SHORT.format.data_bins[0]))
    # 384 errors on each give 0.22 dB, and the channel estimate adds about 0.2 dB to all.
    assert evm.to_numpy() == pytest.approx(-24.8 - 10 * np.log10(gains / gains.mean()), abs=1.1)


def test_evm_by_symbol_shows_a_burst_and_averages_to_the_evm():
    def burst(count, rng):
        place = (np.arange(count) - 300) % SHORT.format.frame_length - SHORT.format.body_starts[7]
        return 0.2 * rng.normal(size=count) * ((place >= 0) & (place < 450))

    found = tb.process(receive(SHORT, 4, 2, snr_db=30, interferer=burst), SHORT, "uls")
    evm = found.evm_by_symbol("uls")
    assert evm.idxmax() == 5  # After two training symbols.
    assert 10 * np.log10(np.mean(10 ** (evm / 10))) == pytest.approx(
        found.counts["uls"].evm_db.value, abs=1e-3
    )


def test_functions_never_share_a_label(samples):
    def cpe(observation):
        return np.ones(observation.samples.shape, complex)

    given = ["cpe", cpe, lambda o: cpe(o), lambda o: common_phase(o), partial(common_phase)]
    found = tb.process(samples, SHORT, given)
    errors = found.to_dataframe().raw_bit_errors
    assert list(errors.index) == ["cpe", "cpe (2)", "<lambda>", "<lambda> (2)", "common_phase"]
    assert errors["cpe (2)"] == errors["<lambda>"] > errors["cpe"] == errors["<lambda> (2)"]
    assert not found.frames[0].phase_rad("cpe (2)").any()
    assert list(tb.process(samples, SHORT, {"mine": cpe}).counts) == ["mine"]


def test_a_functions_fault_is_reported_with_its_line(samples):
    def broken(observation):
        return 1 / 0

    with pytest.raises(
        tb.InputError, match=r"broken failed at line \d+ of .*test_process.py: Zero"
    ):
        tb.process(samples, SHORT, broken)


def test_workers_take_a_notebooks_function(path, result, monkeypatch):
    monkeypatch.setattr("analysis.api.process._LONG_BYTES", 1 << 20)
    both = tb.process([path] * 2, estimators={"mine": lambda o: common_phase(o)}, workers=2)
    assert [one.counts["mine"] for one in both] == [result.counts["common_phase"]] * 2


def test_a_batch_keeps_its_order_and_says_what_failed(path, tmp_path):
    batch = tb.process([tmp_path / "absent.cf32", path, np.ones(50_000)], SHORT, "cpe")
    assert [len(one.frames) for one in batch] == [0, 12, 0]
    assert ["no such file" in batch[0].error, batch[1].error, "silence" in batch[2].error] == [
        True,
        None,
        True,
    ]
    assert list(batch.to_dataframe().raw_ber.notna()) == [False, True, False]
    assert len(tb.process(path.parent, estimators="cpe")) == 1


def test_samples_that_change_afterwards_are_not_shown_as_the_scored_ones(samples):
    mine = samples.copy()
    found = tb.process(mine, SHORT, "cpe")
    mine += 0.01 * np.random.default_rng(0).standard_normal(len(mine), np.float32)
    with pytest.raises(tb.TestbedError, match="have changed"):
        found.frames[0].constellation("cpe")


@pytest.mark.parametrize(
    ("arguments", "words", "in_python", "in_command"),
    [
        ({}, [], "give `format`", "give --format"),
        ({"format": "cf32"}, ["--format", "cf32"], "Give `waveform`", "Give --waveform"),
        (
            {"format": "ci16", "waveform": "bench"},
            ["--format", "ci16", "--waveform", "bench"],
            "try format='cf32_le'",
            "try --format cf32_le",
        ),
        (
            {"waveform": "bench", "n": 99},
            ["--waveform", "bench", "-n", 99],
            "Give `n` of",
            "Give -n of",
        ),
    ],
)
def test_errors_name_arguments_or_options(
    samples, tmp_path, run, arguments, words, in_python, in_command
):
    samples.tofile(bare := tmp_path / "rx.dat")
    with pytest.raises(tb.TestbedError, match=in_python) as caught:
        tb.process(bare, **arguments)
    assert "--" not in str(caught.value)
    assert in_command in run("process", bare, *words).stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rate": 1e6}, "no argument `rate`; did you mean rate_hz"),
        ({"format": "ci16"}, "`format` says how to read a file"),
        ({"estimators": [3]}, "a name or a function"),
        ({"estimators": {"gls": common_phase}}, "labels of your own"),
        ({"waveform": SHORT.format}, "`waveform` is a FrameFormat"),
        ({"inject": -3}, "`inject`"),
        ({"seed": -1}, "`seed`"),
        ({"workers": "all"}, "`workers`"),
        ({"capture": []}, "empty"),
        ({"capture": np.ones((100, 2))}, r"I \+ 1j \* Q"),
    ],
)
def test_wrong_arguments_are_named(samples, arguments, words):
    with pytest.raises(tb.InputError, match=words):
        tb.process(**({"capture": samples, "waveform": SHORT} | arguments))


@pytest.mark.parametrize("holds_frames", [True, False])
def test_a_file_verified_beside_the_work_gives_no_result_if_damaged(
    holds_frames, tmp_path, monkeypatch
):
    threads, checksum = [], checksums.checksum

    def noted(*arguments):
        threads.append(threading.current_thread())
        return checksum(*arguments)

    monkeypatch.setattr(checksums, "_LONG_BYTES", 0)
    monkeypatch.setattr(checksums, "checksum", noted)
    samples = receive(SHORT, 3, 0, snr_db=30 if holds_frames else -40)
    meta = write_recording(tmp_path / "a", samples, RATE)
    if holds_frames:
        assert tb.process(meta, SHORT, "cpe").to_dataframe().loc["cpe", "raw_ber"] == 0
    data = bytearray(meta.with_suffix(".sigmf-data").read_bytes())
    data[-8] ^= 1  # The last bit of a sample that is in no frame.
    meta.with_suffix(".sigmf-data").write_bytes(data)
    with pytest.raises(InputError, match="does not match its checksum"):
        tb.process(meta, SHORT, "cpe")
    assert threads[-1] is not threading.current_thread()
