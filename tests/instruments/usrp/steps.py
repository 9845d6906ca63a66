"""What the driver's tests do again and again."""

import numpy as np

from instruments.radio import Tuning

RATE = 7.68e6
TUNING = Tuning(2.4e9, RATE)


def start(radio, device, samples, tuning=TUNING, directions=("tx", "rx")):
    for direction in directions:
        radio.tune(direction, tuning)
    if "tx" in directions:
        radio.transmit(samples)
        radio.set_gain("tx", device.nominal_tx_gain_db)
    if "rx" in directions:
        radio.set_gain("rx", device.nominal_rx_gain_db)


def called(device, name):
    return [call[1:] for call in device.calls if call[0] == name]


def distance_from_a_loop(heard, sent):
    """The largest error against `sent` repeated, from the best place and with the best phase."""
    match = np.fft.ifft(np.fft.fft(heard[: len(sent)]) * np.fft.fft(sent).conj())
    lag = np.abs(match).argmax()
    expected = np.resize(np.roll(sent, lag), len(heard)) * np.exp(1j * np.angle(match[lag]))
    return np.abs(heard - expected).max()


def random_frame(length):
    return np.random.default_rng(length).uniform(-0.5, 0.5, 2 * length).view(np.complex128)
