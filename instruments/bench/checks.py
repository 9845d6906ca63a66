"""All that can be checked before a radio is opened."""

from instruments.bench.settings import BenchSettings
from instruments.bench.stimulus import Stimulus, capture_samples, rate_of, width_of
from testbed.errors import InputError
from testbed.link import oscillator_from_description
from testbed.link.injection import Injection, receive_injection, transmit_injection
from testbed.waveform import Waveform


def check_settings(
    settings: BenchSettings, stimulus: Stimulus, frames: int = 4, *, count: int | None = None
) -> None:
    """Raise `InputError` if no radio of these makes could take this capture.

    `count` gives the capture's length in samples, in place of `frames`.
    """
    settings, rate_hz = settings.resolved(), rate_of(stimulus)
    if isinstance(stimulus, Waveform) and settings.tx:
        stimulus.check_sendable()
    count = capture_samples(stimulus, frames) if count is None else count
    for direction, end in settings.ends.items():
        make = end.make
        make.check_tuning(direction, end.tuning(settings.centre_hz, rate_hz))
        length = count if direction == "rx" else stimulus.samples.size
        if not 1 <= length <= make.max_samples:
            what = "capture" if direction == "rx" else "frame"
            raise InputError(
                f"a {what} on a {end.radio} radio holds 1 to {make.max_samples:,} samples, "
                f"not {length:,}; take more captures, each with fewer frames"
            )
    if (tx := settings.tx) and (gains := tx.make.tx_gain_db):
        for gain_db in (tx.gain_db, tx.max_gain_db and min(tx.max_gain_db, gains.high)):
            if gain_db is not None:
                gains.check(gain_db, f"a {tx.radio} radio's transmit gain", "dB")
    if tx and 2 * abs(offset_hz := settings.rx.carrier_offset_hz) + width_of(stimulus) > rate_hz:
        raise InputError(
            f"carrier_offset_hz = {offset_hz:g} puts part of the signal outside the receiver's "
            f"band; keep it within {(rate_hz - width_of(stimulus)) / 2:g} Hz"
        )
    injection_for(settings, stimulus, rate_hz, count, seed=0)


def injection_for(
    settings: BenchSettings, stimulus: Stimulus, rx_rate_hz: float, count: int, seed: int
) -> Injection | None:
    """Return the phase noise to inject into a capture of `count` samples, if any."""
    if settings.injection is None:
        return None
    oscillator = oscillator_from_description(settings.injection.oscillator)
    rate_hz = rate_of(stimulus)
    if settings.injection.at == "receiver" or settings.tx is None:
        return receive_injection(rate_hz, oscillator, seed)
    return transmit_injection(
        stimulus.samples,
        rate_hz,
        oscillator,
        seed,
        round(count * rate_hz / rx_rate_hz),
        settings.tx.make.max_samples,
    )
