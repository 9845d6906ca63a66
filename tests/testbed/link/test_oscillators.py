import numpy as np
import pytest
from scipy import integrate, signal, special

from testbed.errors import InputError
from testbed.link import FlickerFm, FreeRunning, Locked, PoleZero, Spur, Tabulated, tr38803

RATE = 7.68e6
SHEET = Tabulated((1e3, 1e4, 1e5, 1e6), (-70, -90, -90, -130))


def sheet_density(f):
    return np.select([f < 1e4, f < 1e5, f < 1e6], [0.1 / f**2, 1e-9, 1e11 / f**4], 1e-13)


def wiener_density(f, linewidth_hz=300):
    """Steps of variance 2 pi linewidth / rate through an accumulator."""
    return 2 * np.pi * linewidth_hz / RATE**2 / (2 * np.sin(np.pi * f / RATE)) ** 2


SPECTRA = {
    "free": (FreeRunning(300), wiener_density),
    "locked": (Locked(-80, 5e4, -110), lambda f: 1e-8 / (1 + (f / 5e4) ** 2) + 1e-11),
    "flicker": (FlickerFm(-60, 1e3), lambda f: 1e3 / f**3),
    "table": (SHEET, sheet_density),
    "pole-zero": (
        PoleZero(-70, [(3e5, 2.5)], [(2e4, 2), (1e6, 1)], 1e9, 2e9),
        lambda f: 4e-7 * (1 + (f / 3e5) ** 2.5) / (1 + (f / 2e4) ** 2) / (1 + f / 1e6),
    ),
    "sum": (FreeRunning(30) + SHEET, lambda f: wiener_density(f, 30) + sheet_density(f)),
}


@pytest.mark.parametrize("name", SPECTRA)
def test_drawn_phase_has_the_spectrum_in_every_octave(name):
    oscillator, density = SPECTRA[name]
    size, segments = 8192, 64
    phase = oscillator.phase_rad(size * segments, RATE, np.random.default_rng(0))
    offsets, one_sided = signal.welch(phase, RATE, "hann", size, 0, detrend="linear")
    for low in 2 ** np.arange(3, 12):
        ratio = np.mean(one_sided[low : 2 * low] / 2 / density(offsets[low : 2 * low]))
        # Four standard errors. Hann's window correlates bins, which costs a factor of 35/18.
        assert ratio == pytest.approx(1, abs=4 * np.sqrt(35 / 18 / (segments * low)))


@pytest.mark.parametrize("name", SPECTRA)
def test_stated_spectrum_is_the_closed_form(name):
    oscillator, density = SPECTRA[name]
    offsets = np.geomspace(2e3, 2e5, 9)
    expected = 10 * np.log10(density(offsets))
    assert oscillator.spectrum_dbc_hz(offsets) == pytest.approx(expected, abs=0.01)


def test_3gpp_model_gives_its_published_levels():
    levels = tr38803(29.55e9).spectrum_dbc_hz([1e4, 1e5, 1e6, 1e7])
    assert levels == pytest.approx([-87.4, -96.9, -99.4, -109.0], abs=0.05)
    assert tr38803(2.955e9).spectrum_dbc_hz(1e5) == pytest.approx(levels[1] - 20)


def test_free_running_carrier_is_a_lorentzian_of_that_width():
    phase = FreeRunning(20e3).phase_rad(1 << 20, RATE, np.random.default_rng(1))
    spectrum = np.abs(np.fft.fft(np.exp(1j * phase))) ** 2
    inside = np.abs(np.fft.fftfreq(phase.size, 1 / RATE)) < 10e3
    # Half of a Lorentzian's power lies within its width: here 2700 bins, so 1% of scatter.
    assert spectrum[inside].sum() / spectrum.sum() == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("bandwidth_hz", [10, 1e4, 1e5])
def test_short_draws_keep_the_wander_slower_than_themselves(bandwidth_hz):
    oscillator, rng = Locked(-60, bandwidth_hz), np.random.default_rng(2)
    draws = np.array([oscillator.phase_rad(257, RATE, rng) for _ in range(1500)])
    variance = 1e-6 * np.pi * bandwidth_hz  # An Ornstein-Uhlenbeck process.
    change = 2 * variance * (1 - np.exp(-2 * np.pi * bandwidth_hz * 256 / RATE))
    tolerance = 4 * np.sqrt(2 / 1500)
    assert np.mean(draws[:, 0] ** 2) == pytest.approx(variance, rel=tolerance)
    assert np.mean((draws[:, -1] - draws[:, 0]) ** 2) == pytest.approx(change, rel=tolerance)


def test_a_peak_narrower_than_a_bin_keeps_its_power():
    table = Tabulated((99_900, 100_000, 100_100), (-160, -60, -160))
    area = (
        2 * integrate.quad(lambda f: table.density(np.array(f)), 99_900, 100_100, points=[1e5])[0]
    )
    rng = np.random.default_rng(3)
    powers = [np.mean(table.phase_rad(1024, RATE, rng) ** 2) for _ in range(1000)]
    assert np.mean(powers) == pytest.approx(area, rel=4 / np.sqrt(1000))


def test_spur_puts_its_level_in_each_sideband():
    phase = Spur(RATE / 64, -30).phase_rad(4096, RATE, np.random.default_rng(4))
    lines = np.abs(np.fft.fft(np.exp(1j * phase))) / 4096
    assert lines[[64, -64]] == pytest.approx(special.j1(2 * 10**-1.5))
    assert 20 * np.log10(lines[64] / lines[0]) == pytest.approx(-30, abs=0.01)


def test_spur_outside_the_band_does_not_alias_into_it():
    assert not Spur(0.6 * RATE, -30).phase_rad(64, RATE, np.random.default_rng(0)).any()


@pytest.mark.parametrize(
    "build",
    [
        lambda: FreeRunning(-1),
        lambda: FreeRunning(float("nan")),
        lambda: Locked(85, 1e5),
        lambda: Locked(-85, 0),
        lambda: Tabulated((1e3, 1e3), (-80, -90)),
        lambda: Tabulated((1e3, 1e4), (80, 90)),
        lambda: Tabulated((0, 1e4), (-80, -90)),
        lambda: PoleZero(-80, carrier_hz=1e9),
    ],
)
def test_impossible_oscillators_are_refused(build):
    with pytest.raises(InputError):
        build()
