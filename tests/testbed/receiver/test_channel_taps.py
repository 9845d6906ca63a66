import gc
import weakref

import pytest

from testbed.receiver import channel_taps
from testbed.receiver.channel_taps import pilot_taps, tap_model
from testbed.waveform import load_waveform

NR = load_waveform("nr", resource_blocks=11).format


def test_models_that_differ_in_their_prior_share_their_tables():
    early, late = (tap_model(NR, [delay]) for delay in (6, 14))
    assert early.prior.argmax() < late.prior.argmax()
    assert pilot_taps(NR, early, 8) is pilot_taps(NR, late, 8)


@pytest.mark.parametrize(("room", "kept"), [(0, 1), (2**22, 8)])
def test_echoes_that_come_and_go_leave_only_so_many_models(room, kept, monkeypatch):
    monkeypatch.setattr(channel_taps, "_KEPT_VALUES", room)
    monkeypatch.setattr(channel_taps, "_MODELS", {})
    tables = []
    gc.disable()  # They must go at once, as the collector knows nothing of their size.
    try:
        for echo in range(56, 216, 16):
            tables.append(weakref.ref(pilot_taps(NR, tap_model(NR, [14, echo]), 8)))
        assert sum(table() is not None for table in tables) == kept
    finally:
        gc.enable()
