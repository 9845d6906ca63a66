from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from testbed.errors import InputError
from testbed.link import (
    Amplifier,
    Channel,
    Converter,
    FreeRunning,
    IqImbalance,
    Link,
    channel_named,
    propagate,
    rayleigh,
)

RATE = 7.68e6
COUNT = 1 << 16
POWER_TOLERANCE = 4 / np.sqrt(COUNT)  # Four standard errors of a complex Gaussian's mean power.
GAUSSIAN = np.random.default_rng(9).normal(size=(COUNT, 2)) @ [1, 1j] * np.sqrt(0.5)


def send(link, samples=GAUSSIAN, **options):
    return propagate(link, samples, RATE, np.random.default_rng(0), **options)


def mean_power(samples):
    return np.mean(np.abs(samples) ** 2)


def test_the_default_link_changes_nothing_and_returns_a_copy():
    sent = GAUSSIAN.astype(np.complex64)
    received = send(Link(), sent).samples
    assert received.dtype == np.complex64
    assert np.array_equal(received, sent)
    assert not np.shares_memory(received, sent)


@pytest.mark.parametrize("length", [3, 40])
def test_fixed_taps_convolve(length):
    taps = GAUSSIAN[-length:]
    received = send(Link(channel=Channel(taps), delay_samples=5), GAUSSIAN[:500], count=600).samples
    expected = np.pad(np.convolve(GAUSSIAN[:500], taps), (5, 600))[:600]
    assert received == pytest.approx(expected, abs=1e-4)


def test_a_loop_is_convolved_circularly_with_the_taps_reported():
    channel = channel_named("paper")
    result = send(Link(channel=channel), GAUSSIAN[:64], cyclic=True)
    response = np.fft.fft(result.samples) / np.fft.fft(GAUSSIAN[:64])
    assert response == pytest.approx(np.fft.fft(result.taps, 64), abs=1e-5)
    assert channel.response(result.taps, np.fft.fftfreq(64)) == pytest.approx(response, abs=1e-5)


def test_the_papers_channel_has_its_coherence_bandwidth():
    channel = channel_named("paper")
    taps = channel.draw(COUNT, np.random.default_rng(1))
    near, far = channel.response(taps, [0, 800e3 / RATE]).T
    assert taps.shape == (COUNT, 4)
    assert mean_power(near) == pytest.approx(1, rel=POWER_TOLERANCE)
    assert abs(np.vdot(near, far)) / np.vdot(near, near).real == pytest.approx(0.9, abs=0.006)


def test_rayleigh_paths_have_their_powers_and_fade_exponentially():
    powers = np.abs(rayleigh([0, -10], [0, 2.5]).draw(COUNT, np.random.default_rng(2))) ** 2
    assert powers.mean(axis=0) == pytest.approx([1 / 1.1, 0.1 / 1.1], rel=POWER_TOLERANCE)
    assert np.mean(powers[:, 0] < 0.1 / 1.1) == pytest.approx(1 - np.exp(-0.1), abs=0.005)


@pytest.mark.parametrize(
    "link",
    [Link(), Link(gain_db=-30), Link(channel=Channel((1, 0.8))), Link(amplifier=Amplifier(0))],
)
def test_snr_is_that_of_the_used_carriers(link):
    used = np.abs(np.fft.fftfreq(COUNT)) < 0.125
    sent = np.fft.ifft(GAUSSIAN * used) * 100
    clean = send(link, sent, cyclic=True).samples
    noisy = send(replace(link, snr_db=10), sent, cyclic=True, occupancy=0.25).samples
    wanted = sent * np.vdot(sent, clean) / np.vdot(sent, sent) if link.amplifier else clean
    ratio = mean_power(np.fft.fft(wanted)[used]) / mean_power(np.fft.fft(noisy - clean)[used])
    assert ratio == pytest.approx(10, rel=2 * POWER_TOLERANCE)


def test_noise_follows_neither_fading_nor_silence():
    link = Link(channel=channel_named("rayleigh"), snr_db=20)
    received = send(link, np.r_[np.ones(100), np.zeros(COUNT)]).samples
    assert mean_power(received[100:]) == pytest.approx(0.01, rel=POWER_TOLERANCE)


def test_absolute_noise_ignores_gain_and_adds_to_relative_noise():
    received = send(Link(gain_db=-10, noise_dbfs=-30, snr_db=20), np.ones(COUNT)).samples
    assert received.mean() == pytest.approx(10**-0.5, abs=1e-3)
    assert np.var(received) == pytest.approx(2e-3, rel=POWER_TOLERANCE)


def test_coloured_noise_has_its_shape():
    received = send(Link(noise_dbfs=0, noise_shape_db=(-10, -10, 0, 3, 3)), np.zeros(COUNT)).samples
    quarters = np.fft.fftshift(np.abs(np.fft.fft(received, norm="ortho")) ** 2).reshape(4, -1)
    assert quarters.mean(axis=1) == pytest.approx([0.1, 0.55, 1.5, 2], rel=2.5 * POWER_TOLERANCE)


def test_only_the_transmitters_phase_noise_passes_through_the_channel():
    oscillator = FreeRunning(1e4)
    link = Link(
        channel=Channel((1, 1j), (0, 9)), tx_oscillator=oscillator, rx_oscillator=oscillator
    )
    result = send(link)
    radiated = GAUSSIAN * np.exp(1j * result.tx_phase_rad)
    expected = (radiated[9:] + 1j * radiated[:-9]) * np.exp(1j * result.rx_phase_rad[9:])
    assert np.abs(result.samples[9:] - expected).max() < 1e-5
    steps = np.diff([result.tx_phase_rad, result.rx_phase_rad])
    assert abs(np.corrcoef(steps)[0, 1]) < POWER_TOLERANCE


def test_removing_one_impairment_leaves_the_others_draws():
    link = Link(channel=channel_named("paper"), snr_db=0, rx_oscillator=FreeRunning(300))
    first, second = (
        send(link, GAUSSIAN * 0, signal_power=1),
        send(Link(snr_db=0), GAUSSIAN * 0, signal_power=1),
    )
    assert first.samples == pytest.approx(second.samples, abs=1e-5)


def test_iq_imbalance_has_the_textbook_image_rejection():
    tone = np.exp(2j * np.pi * 5 * np.arange(64) / 64)
    lines = np.abs(np.fft.fft(send(Link(rx_iq=IqImbalance(1, 5)), tone).samples)) ** 2
    gain, cosine = 10 ** (1 / 20), np.cos(np.radians(5))
    expected = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert lines[-5] / lines[5] == pytest.approx(expected, rel=1e-4)


def test_iq_imbalance_stretches_and_turns_the_q_axis():
    imbalance = IqImbalance(1, 5)
    i_axis, q_axis = imbalance.apply(np.array([1, 1j]))
    assert q_axis / i_axis == pytest.approx(10 ** (1 / 20) * np.exp(1j * np.radians(95)))
    assert vars(IqImbalance.from_image(imbalance.image)) == pytest.approx(vars(imbalance))


def test_the_carrier_offset_moves_the_transmitters_dc_and_image_but_not_the_receivers():
    tone = np.exp(2j * np.pi * 5 * np.arange(64) / 64)
    imbalance = IqImbalance.from_image(0.01)
    link = Link(tx_iq=imbalance, tx_dc=0.02, cfo_hz=2 * RATE / 64, rx_iq=imbalance, rx_dc=0.03j)
    lines = np.fft.fft(send(link, tone).samples) / 64
    assert lines[[7, -3, 2, -7, 0]] == pytest.approx([1, 0.01, 0.02, 0.01, 0.03j], abs=1e-5)


def test_rapps_curve_at_saturation_and_far_from_it():
    amplifier = Amplifier(saturation=0.5, smoothness=3, am_pm_deg=10)
    small, knee, huge = send(Link(amplifier=amplifier), np.array([1e-4, 0.5, 1e9])).samples
    assert [small, abs(knee)] == pytest.approx([1e-4, 0.5 * 2 ** (-1 / 6)], rel=1e-5)
    assert huge == pytest.approx(0.5 * np.exp(1j * np.radians(10)), rel=1e-5)


def test_a_hard_amplifier_has_the_bussgang_gain_of_a_limiter():
    received = send(Link(amplifier=Amplifier(backoff_db=3, smoothness=200))).samples
    ratio = 10 ** (3 / 20)
    expected = 1 - np.exp(-(ratio**2)) + np.sqrt(np.pi) / 2 * ratio * special.erfc(ratio)
    gain = np.vdot(GAUSSIAN, received) / np.vdot(GAUSSIAN, GAUSSIAN)
    assert gain == pytest.approx(expected, abs=0.002)


def test_clipping_has_the_bussgang_gain_of_a_real_limiter():
    received = send(Link(converter=Converter())).samples
    gain = np.vdot(GAUSSIAN, received) / np.vdot(GAUSSIAN, GAUSSIAN)
    assert gain.real == pytest.approx(special.erf(1), abs=0.005)
    assert np.abs(received.view(np.float32)).max() == 1


def test_quantisation_noise_is_a_twelfth_of_a_step_squared_on_each_axis():
    received = send(Link(converter=Converter(8)), GAUSSIAN / 8).samples
    assert mean_power(received - GAUSSIAN / 8) == pytest.approx(2**-14 / 6, rel=POWER_TOLERANCE)
    assert Converter(12).apply(np.array([9 - 9j])) * 2048 == [2047 - 2048j]


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: send(Link(), np.ones((2, 2))),
        lambda: send(Link(), occupancy=0),
        lambda: Link(snr_db=float("nan")),
        lambda: Channel((1, 1), (0,)),
        lambda: Channel((1,), (-1,)),
        lambda: Amplifier(),
        lambda: channel_named("urban"),
    ],
)
def test_nonsense_is_refused(attempt):
    with pytest.raises(InputError):
        attempt()
