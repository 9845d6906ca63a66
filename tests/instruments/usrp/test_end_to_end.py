"""From injected noise, through a pair of USRPs and a stored recording, back to its true phase."""

import numpy as np

from analysis.scoring import Options
from analysis.scoring.processing import process_recording
from instruments.emulators.air import Air
from instruments.emulators.usrp import UsrpStandIn
from instruments.radio import Tuning
from instruments.usrp import Usrp
from testbed.link import FreeRunning
from testbed.link.injection import sent_phases_rad, transmit_injection
from testbed.recordings import open_recording, write_recording
from testbed.waveform import load_waveform


def test_each_scored_frame_has_fresh_noise_whose_true_phase_is_recovered(uhd, tmp_path):
    waveform, air = load_waveform("bench"), Air(seed=1)
    frame, rate_hz = waveform.samples, waveform.format.sample_rate_hz
    count = 7 * len(frame)
    injection = transmit_injection(frame, rate_hz, FreeRunning(300), 0, count, 4 * len(frame))
    with (
        UsrpStandIn(air, clock_ppm=1.5) as first,
        UsrpStandIn(air) as second,
        Usrp(first.args) as sender,
        Usrp(second.args) as receiver,
    ):
        sender.tune("tx", Tuning(2.4e9, rate_hz))
        receiver.tune("rx", Tuning(2.4e9, rate_hz))
        sender.transmit(injection.apply(frame))
        sender.set_gain("tx", first.nominal_tx_gain_db)
        receiver.set_gain("rx", second.nominal_rx_gain_db)
        samples = receiver.receive(count)
    path = write_recording(tmp_path / "a.sigmf-meta", samples, rate_hz, notes=injection.noted())

    recording = open_recording(path)
    score = process_recording(recording, waveform, Options(estimators=("cpe", "gls")))
    assert len(score.frames) == 3  # Of the six whole frames, those in one turn of the buffer.
    assert injection.label in score.impairments
    assert score.counts["gls"].evm_db.value < score.counts["cpe"].evm_db.value

    starts = [found.start_sample for found in score.frames]
    truths = sent_phases_rad(recording, frame, starts, [found.cfo_hz for found in score.frames])
    for start, truth in zip(starts, truths, strict=True):
        offset = 2 * np.pi * 1.5e-6 * 2.4e9 / rate_hz * np.arange(len(frame))
        left = recording.read(round(start), len(frame)) * np.conj(
            frame * np.exp(1j * (truth + offset))
        )
        parts = np.array([part.sum() for part in np.array_split(left, 32)])
        # The noise wanders by 3 rad in a frame; a fraction of a sample's delay leaves 0.02.
        assert np.ptp(np.unwrap(np.angle(parts))) < 0.15
