"""The stand-in as a user's own script meets it, through `uhd` alone."""

import inspect
import re

import numpy as np
import pytest

from instruments.emulators.usrp import UsrpStandIn
from instruments.emulators.usrp.receiving import Collector
from instruments.emulators.usrp.sending import Loop, Sender
from instruments.emulators.usrp.session import UhdSession
from instruments.emulators.usrp.signatures import overloads_of
from instruments.emulators.usrp.stand_in import model_for
from testbed.errors import InputError
from tests.instruments.signals import level_db, tone, tone_hz


@pytest.fixture
def usrp(uhd, device):
    usrp = uhd.usrp.MultiUSRP(device.args)
    usrp.set_tx_gain(device.nominal_tx_gain_db)
    usrp.set_rx_gain(device.nominal_rx_gain_db)
    return usrp


@pytest.fixture
def streamers(uhd, usrp):
    stream = uhd.usrp.StreamArgs("fc32", "sc16")
    return usrp.get_tx_stream(stream), usrp.get_rx_stream(stream)


def command(uhd, mode, count=0, at_s=None):
    result = uhd.types.StreamCMD(getattr(uhd.types.StreamMode, mode))
    result.num_samps, result.stream_now = count, at_s is None
    result.time_spec = uhd.types.TimeSpec(at_s or 0.0)
    return result


def burst(uhd, at_s):
    metadata = uhd.types.TXMetadata()
    metadata.has_time_spec = metadata.end_of_burst = True
    metadata.time_spec = uhd.types.TimeSpec(at_s)
    return metadata


def test_every_method_is_one_of_the_bindings_and_takes_each_of_its_overloads(uhd):
    real = {
        UhdSession: uhd.libpyuhd.usrp.multi_usrp,
        Sender: uhd.usrp.TXStreamer,
        Collector: uhd.usrp.RXStreamer,
    }
    own = {"chain", "check_connection", "true_carrier_hz", "add_streamer", "refresh", "hold"}
    for ours, theirs in real.items():
        methods = dict(inspect.getmembers(ours, inspect.isfunction))
        matched = set()
        for name in (name for name in dir(theirs) if not name.startswith("_")):
            if (plain := re.sub("_[rt]x_", "_", name)) in methods:
                matched.add(plain)
                signatures = overloads_of(theirs, name).signatures
                assert signatures, name
                for signature in signatures:
                    side = ["side"] * (plain != name)
                    inspect.signature(methods[plain]).bind("self", *side, *signature.parameters)
        assert {name for name in methods if not name.startswith("_")} - own == matched


def test_signatures_accept_and_refuse_what_the_binding_itself_does(uhd):
    """A range is one of the binding's classes that can be called without a radio."""
    span, clip = uhd.types.MetaRange(0.0, 10.0, 1.0), overloads_of(uhd.types.MetaRange, "clip")

    def accepts(function, arguments):
        try:
            function(*arguments)
        except TypeError:
            return False
        return True

    calls = [(), (1.5,), (1,), (np.float32(2), True), ("1",), (None,), (1j,), (1.0, True, 3)]
    assert [accepts(clip.bind, call) for call in calls] == [
        accepts(span.clip, call) for call in calls
    ]


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda usrp: usrp.get_clock_source(), TypeError),
        (lambda usrp: usrp.set_rx_freq(2.4e9), TypeError),
        (lambda usrp: usrp.set_rx_gain(10, 0.0), TypeError),
        (lambda usrp: usrp.set_rx_gain(10, channel=0), TypeError),
        (lambda usrp: usrp.set_time_now(0.0), TypeError),
        (lambda usrp: usrp.set_rx_gian(10), AttributeError),
        (lambda usrp: usrp.set_rx_antenna("J1"), RuntimeError),
        (lambda usrp: usrp.get_rx_sensor("rssi_locked"), RuntimeError),
        (lambda usrp: usrp.get_gpio_banks(0), NotImplementedError),
    ],
)
def test_a_call_that_the_binding_refuses_or_we_do_not_model_raises(usrp, call, error):
    with pytest.raises(error):
        call(usrp)


def test_it_keeps_uhds_traps(uhd, device):
    usrp = uhd.usrp.MultiUSRP(device.args + ",clock_source=external,master_clock_rate=32e6")
    usrp.set_rx_gain(200, chan=0)
    usrp.set_rx_rate(7.68e6)
    usrp.set_rx_freq(uhd.types.TuneRequest(10e9))
    assert (usrp.get_rx_gain(), usrp.get_rx_rate(), usrp.get_rx_freq()) == (76, 8e6, 6e9)
    assert usrp.get_clock_source(0) == "internal"
    sensor = usrp.get_mboard_sensor("ref_locked")
    assert (bool(sensor), sensor.to_bool()) == (True, False)


@pytest.mark.parametrize("array", [np.zeros(8, complex), np.zeros(16, np.complex64)[::2]])
def test_arrays_that_uhd_would_garble_raise(uhd, streamers, array):
    with pytest.raises(TypeError, match="garbage"):
        streamers[0].send(array, uhd.types.TXMetadata())
    with pytest.raises(TypeError, match="garbage"):
        streamers[1].recv(array, uhd.types.RXMetadata())


def test_a_timed_burst_lands_where_the_times_say_and_saturates(uhd, device, streamers):
    sender, receiver = streamers
    heard, metadata = np.zeros((1, 1000), np.complex64), uhd.types.RXMetadata()
    receiver.issue_stream_cmd(command(uhd, "num_done", 1000, at_s=1.0))
    sender.send(np.full(100, 1.5, np.complex64), burst(uhd, 1.0003))
    assert receiver.recv(heard, metadata) == 0  # The default timeout is too short for the start.
    assert metadata.error_code == uhd.types.RXMetadataErrorCode.timeout
    assert receiver.recv(heard, metadata, 2.0) == 1000
    assert (metadata.time_spec.get_real_secs(), metadata.end_of_burst) == (1.0, True)
    assert np.abs(heard[0]) == pytest.approx(np.repeat([0, 1, 0], [300, 100, 600]), abs=1e-4)
    assert not device.radiating


def test_what_comes_after_its_time_is_reported(uhd, usrp, device, streamers):
    sender, receiver = streamers
    usrp.set_time_now(uhd.types.TimeSpec(5.0))
    receiver.issue_stream_cmd(command(uhd, "num_done", 10, at_s=4.0))
    metadata, message = uhd.types.RXMetadata(), uhd.types.TXAsyncMetadata()
    assert receiver.recv(np.zeros(10, np.complex64), metadata) == 0
    assert metadata.error_code == uhd.types.RXMetadataErrorCode.late
    sender.send(tone(1, 64), burst(uhd, 4.0))
    assert sender.recv_async_msg(message)
    assert message.event_code == uhd.types.TXMetadataEventCode.time_error
    assert not device.radiating


def test_a_continuous_stream_is_unbroken_and_leaves_samples_queued_after_a_stop(uhd, streamers):
    sender, receiver = streamers
    sender.send(tone(1, 100), uhd.types.TXMetadata())
    receiver.issue_stream_cmd(command(uhd, "start_cont"))
    heard, metadata = np.zeros((4, 20_000), np.complex64), uhd.types.RXMetadata()
    for row in heard:
        done = 0
        while done < len(row):
            done += receiver.recv(row[done:], metadata)
    steps = np.angle(heard.ravel()[1:] * heard.ravel()[:-1].conj())
    assert steps == pytest.approx(2 * np.pi / 100, abs=1e-3)
    receiver.issue_stream_cmd(command(uhd, "stop_cont"))
    assert [receiver.recv(heard[0], metadata) > 0 for _ in range(2)] == [True, False]


def test_the_bindings_own_helpers_run_on_it_and_gain_sets_the_level(uhd, usrp, device):
    assert usrp.send_waveform(tone(1, 100), 0.001, 1e9, 1e6, [0], 60) == 1000
    sender = usrp.get_tx_stream(uhd.usrp.StreamArgs("fc32", "sc16"))
    sender.send(tone(1, 100), uhd.types.TXMetadata())
    levels = [level_db(usrp.recv_num_samps(1000, 1e9, 1e6, [0], gain)) for gain in (40, 30)]
    assert levels == pytest.approx([-12.04, -22.04], abs=0.01)
    del sender
    assert not device.air.radiating


@pytest.mark.parametrize(("hold_s", "starves"), [(0.032, False), (0.033, True)])
def test_the_queue_starves_when_a_call_outlasts_it(uhd, usrp, device, streamers, hold_s, starves):
    """16 frames of 2040 samples last 32.64 ms at 1 MS/s."""
    sender, receiver = streamers
    sender.send(tone(1, 100), uhd.types.TXMetadata())
    began_s = usrp.get_time_now().get_real_secs()
    device.hold_s = hold_s
    usrp.get_rx_sensor("lo_locked")
    message, heard = uhd.types.TXAsyncMetadata(), np.zeros(1000, np.complex64)
    assert sender.recv_async_msg(message, 0.0) == starves == device.underflows
    if starves:
        assert message.time_spec.get_real_secs() == pytest.approx(began_s + 0.03264)
    for expected in (starves, False):
        receiver.issue_stream_cmd(command(uhd, "num_done", 1000))
        receiver.recv(heard, uhd.types.RXMetadata())
        assert (not heard.all()) == expected
        sender.send(tone(1, 100), uhd.types.TXMetadata())


def test_a_burst_waits_behind_the_last_which_is_acknowledged_once_it_has_drained(uhd, streamers):
    def heard_hz():
        receiver.issue_stream_cmd(command(uhd, "num_done", 1000))
        receiver.recv(heard := np.zeros(1000, np.complex64), uhd.types.RXMetadata())
        return tone_hz(heard, 1e6)

    sender, receiver = streamers
    last, message = uhd.types.TXMetadata(), uhd.types.TXAsyncMetadata()
    last.end_of_burst = True
    sender.send(np.tile(tone(1, 100), 200), last)
    sender.send(tone(-1, 100), uhd.types.TXMetadata())
    assert heard_hz() == pytest.approx(10e3, abs=100)
    assert [sender.recv_async_msg(message, 0.015) for _ in range(2)] == [False, True]  # Of 20 ms.
    assert message.event_code == uhd.types.TXMetadataEventCode.burst_ack
    assert heard_hz() == pytest.approx(-10e3, abs=100)


@pytest.mark.parametrize(
    ("args", "model"),
    [
        ("type=b200,serial=A", "B210"),
        ("type=usrp2,addr=127.0.0.1", "N210"),
        ("type=x300,addr=127.0.0.1", "X310"),
        ("resource=RIO0", "X310"),
        ("type=x4xx,mgmt_addr=127.0.0.1", "X410"),
        ("type=n3xx,addr=127.0.0.1", "N310"),
        ("addr=127.0.0.1", "N310"),
    ],
)
def test_device_arguments_choose_a_model_that_answers_to_them(uhd, args, model):
    with UsrpStandIn(model=model_for(args), args=args):
        assert uhd.usrp.MultiUSRP(args).get_mboard_name().upper() == model


def test_a_senders_slip_stays_in_the_loop():
    loop, frame = Loop(), tone(1, 10)
    changes = [loop.extend(piece) for piece in (frame[:4], frame[4:], frame, frame[:7], frame[8:])]
    assert changes == [True, True, False, False, True]
    assert np.array_equal(loop.samples, np.delete(np.tile(frame, 3), 27))


def test_the_binding_is_put_back_after_the_last_one_leaves(uhd):
    before = (uhd.usrp.MultiUSRP, dict(vars(uhd.types)))
    with UsrpStandIn() as first:
        with UsrpStandIn(args="addr=127.0.0.1") as second:
            assert uhd.usrp.MultiUSRP(second.args).get_usrp_rx_info()["mboard_serial"] == "STANDIN2"
        assert uhd.usrp.MultiUSRP.is_stand_in
        with pytest.raises(RuntimeError, match="No devices found"):
            uhd.usrp.MultiUSRP(second.args)
        assert uhd.usrp.MultiUSRP(first.args).get_mboard_name() == "B210"
    assert (uhd.usrp.MultiUSRP, vars(uhd.types)) == before


def test_an_unknown_fault_or_model_gets_the_choices():
    with pytest.raises(InputError, match="did you mean overflow"):
        UsrpStandIn().inject("overfow")
    with pytest.raises(InputError, match="B210, N210, N310, X310, X410"):
        UsrpStandIn(model="X440")
