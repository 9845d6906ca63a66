"""What the radio does to samples by itself: tone generators, self tests and IQ corrections."""

import numpy as np

from instruments.emulators.pluto.attributes import ADC, DAC, STREAMS, TONES
from instruments.emulators.pluto.chip import Chip, SelfTest
from testbed.arrays import Complexes, Reals

_LOOP_SAMPLES = 2**16  # The tone generators count phase in 16 bits.


def generated_tones(chip: Chip) -> Complexes | None:
    """Return one period of the FPGA's tone generators, or None if they are off."""
    number = chip.number
    playing = [tone for tone in TONES if number(tone, "raw") and number(tone, "scale")]
    if not playing:
        return None
    samples = np.zeros(_LOOP_SAMPLES, np.complex64)
    for tone in playing:
        cycles = round(number(tone, "frequency") / chip.rate_hz(DAC) * _LOOP_SAMPLES)
        turns = cycles * np.arange(_LOOP_SAMPLES) / _LOOP_SAMPLES + number(tone, "phase") / 36e4
        axis = 1 if tone in TONES[:2] else 1j
        samples += axis * number(tone, "scale") * np.sin(2 * np.pi * turns)
    return samples


def self_test_signal(test: SelfTest) -> Complexes:
    """Return one period of the transceiver's own test signal."""
    if test.cycles_per_sample is None:
        parts = np.random.default_rng(0).integers(-2048, 2048, 2 * _LOOP_SAMPLES) / 2048
        return parts.astype(np.float32).view(np.complex64)
    tone = np.exp(2j * np.pi * test.cycles_per_sample * np.arange(32))
    return (10 ** (test.level_db / 20) * tone).astype(np.complex64)


def iq_corrected(chip: Chip, device: str, parts: Reals) -> Reals:
    """Apply the FPGA's correction to I and Q, shape (n, 2), at a full scale of 1.

    Each becomes calibscale times itself plus calibphase times the other, after any calibbias.
    """
    (scale_i, phase_i), (scale_q, phase_q) = (
        [chip.number(place, name) for name in ("calibscale", "calibphase")]
        for place in STREAMS[device]
    )
    bias = [chip.number(place, "calibbias") if device == ADC else 0 for place in STREAMS[device]]
    matrix = np.array([[scale_i, phase_q], [phase_i, scale_q]], np.float32)
    if any(bias):
        parts = parts + np.array(bias, np.float32) / 2048
    return parts if np.array_equal(matrix, np.eye(2)) else parts @ matrix
