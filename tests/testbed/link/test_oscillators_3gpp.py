import json

import numpy as np
import pytest
from scipy import signal

from testbed.errors import InputError
from testbed.link import PoleZero, oscillator_from_description, parse_oscillator, tr38803
from testbed.link.injection.track import track_of

RATE = 30.72e6


def tr(level_db, own_ghz, zero_2, zero_3, pole_2):
    return lambda f: (
        (10 ** (level_db / 10) * (60 / own_ghz) ** 2)
        * ((1 + (f / 3e3) ** 2.37) * (1 + (f / zero_2) ** 2.7) * (1 + (f / zero_3) ** 2.53))
        / ((1 + f**3.3) * (1 + (f / pole_2) ** 3.3) * (1 + f / 30e6))
    )


def squares(f, *corners):
    return np.prod([1 + (f / corner) ** 2 for corner in corners], axis=0)


# L(f) at 60 GHz. The PLLs' constants are 10^(FOM/10) x 3.6e21 / P, worked out by hand.
AT_60_GHZ = {
    "29.55ghz": tr(32, 29.55, 550e3, 280e6, 1.6e6),
    "45ghz": tr(35.65, 45, 451e3, 458e6, 1.54e6),
    "70ghz": tr(39.49, 70, 396e3, 754e6, 1.55e6),
    "set-a": lambda f: 4.593e-8 * squares(f, 1.8e6, 2.2e6, 40e6) / squares(f, 1e5, 2e5, 8e6),
    "set-b": lambda f: 1e-7 * squares(f, 2e4, 6e6, 1e7) / squares(f, 5e3, 4e5, 6e5),
    "ue": lambda f: np.where(
        f <= 187e3, 0.1138 / f**2 + 1.8e-4 / f + 1.8e-8, 569.2 / f**2 + 2.25e-13 + 1.8e7 / f**3
    ),
    "bs": lambda f: np.where(
        f <= 112e3, 3.6e-4 / f**2 + 5.692e-5 / f + 5.692e-9, 14.37 / f**2 + 2.245e-13 + 7.2e6 / f**3
    ),
}
each_model = pytest.mark.parametrize("model", AT_60_GHZ)


@each_model
def test_stated_spectrum_is_the_formula_and_scales_with_the_carrier(model):
    offsets = np.geomspace(1e3, 1e9, 200)
    expected = 10 * np.log10(AT_60_GHZ[model](offsets))
    for carrier, gain_db in (("60G", 0), ("6G", -20)):
        levels = parse_oscillator(f"3gpp:{carrier}:{model}").spectrum_dbc_hz(offsets)
        assert levels == pytest.approx(expected + gain_db, abs=0.01)


@each_model
@pytest.mark.parametrize("injected", [False, True])
def test_drawn_phase_has_the_spectrum_in_every_octave(model, injected):
    oscillator, size, segments = parse_oscillator(f"3gpp:60G:{model}"), 8192, 64
    if injected:
        phase = track_of(oscillator, RATE, "test").phase_rad(0, size * segments)
    else:
        phase = oscillator.phase_rad(size * segments, RATE, np.random.default_rng(0))
    offsets, one_sided = signal.welch(phase, RATE, "hann", size, 0, detrend="linear")
    for low in 2 ** np.arange(3, 12):
        ratio = np.mean(one_sided[low : 2 * low] / 2 / AT_60_GHZ[model](offsets[low : 2 * low]))
        # Four standard errors, with Hann's 35/18; and 0.02 dB for an injection's table of L(f).
        tolerance = 4 * np.sqrt(35 / 18 / (segments * low)) + 0.005 * injected
        assert ratio == pytest.approx(1, abs=tolerance)


@pytest.mark.parametrize(("model", "bandwidth_hz"), [("ue", 187e3), ("bs", 112e3)])
def test_the_terms_meet_at_the_loop_bandwidth(model, bandwidth_hz):
    oscillator = parse_oscillator(f"3gpp:30G:{model}")
    inside, outside = oscillator.spectrum_dbc_hz([bandwidth_hz, bandwidth_hz + 1])
    assert inside == pytest.approx(outside, abs=0.5)  # The FOMs are whole decibels.


@each_model
def test_description_round_trips(model):
    oscillator = oscillator_from_description({"carrier_hz": "39 GHz", "model": model.upper()})
    assert oscillator == parse_oscillator(f"3gpp:39G:{model}")
    assert oscillator_from_description(json.loads(json.dumps(oscillator.describe()))) == oscillator


def test_the_default_is_the_released_model():
    zeros, poles = ((3e3, 2.37), (550e3, 2.7), (280e6, 2.53)), ((1, 3.3), (1.6e6, 3.3), (30e6, 1))
    released = PoleZero(32, zeros, poles, 29.55e9, 28e9)
    assert parse_oscillator("3gpp:28G") == tr38803(28e9) == released
    assert oscillator_from_description({"kind": "3gpp", "carrier_hz": 28e9}) == released


@pytest.mark.parametrize(
    ("text", "words"),
    [("3gpp:28G:seta", "set-a"), ("3gpp:0:ue", "above zero"), ("3gpp:ue", "carrier_hz")],
)
def test_mistakes_are_explained(text, words):
    with pytest.raises(InputError, match=words):
        parse_oscillator(text)
