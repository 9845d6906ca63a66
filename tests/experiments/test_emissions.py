"""Through the commands, on every firmware and model: nothing is radiated unasked and unnamed."""

import re

import click
import pytest

from instruments.emulators.pluto import FIRMWARES, PlutoEmulator
from instruments.emulators.usrp import MODELS, UsrpStandIn
from tests.instruments.vendors import need

CARRIER_HZ = 915e6
RADIOS = [*(("pluto", name) for name in FIRMWARES), *(("usrp", name) for name in MODELS)]
GAINS_DB = {"pluto": (-89.75, -30), "usrp": (0, 24)}  # The lowest, and the one to ask for.


@pytest.fixture(params=RADIOS, ids=" ".join)
def radio(request):
    make, name = request.param
    need(make)
    with PlutoEmulator(firmware=name) if make == "pluto" else UsrpStandIn(model=name) as emulator:
        yield emulator, emulator.uri if make == "pluto" else emulator.args, GAINS_DB[make]


@pytest.fixture
def radiated_by(radio, run, monkeypatch):
    """Run a command, see that it named each burst first, and return what else it radiated."""
    emulator, printed, echo = radio[0], [], click.echo

    def watched(text="", **options):
        printed.append((len(emulator.radiated), text))
        echo(text, **options)

    def radiated(*words):
        first = len(emulator.radiated)
        printed.clear()
        result = run(*words)
        assert result.exit_code == 0, result.output
        assert not emulator.radiating
        entries = list(enumerate(emulator.radiated))[first:]
        for number, burst in (pair for pair in entries if pair[1].kind == "calibration"):
            before = " ".join(text for count, text in printed if count <= number)
            named_mhz = map(float, re.findall(r"([\d.]+) MHz", before))
            assert pytest.approx(burst.carrier_hz / 1e6, abs=0.001) in list(named_mhz)
        assert not entries or "nothing was sent" not in result.output.lower()
        return {(it.carrier_hz, it.gain_db) for _, it in entries if it.kind != "calibration"}

    monkeypatch.setattr(click, "echo", watched)
    return radiated


def test_listening_and_doctor_send_no_samples(radio, radiated_by, tmp_path):
    common = [radio[1], "--carrier", CARRIER_HZ]
    assert not radiated_by("doctor", "--radio", *common, "--tx-gain", radio[2][1])
    assert not radiated_by("capture", "--rx", *common, "--tone", "--out", tmp_path / "quiet")


def test_samples_go_out_on_the_carrier_at_the_lowest_gain_or_the_one_asked_for(
    radio, radiated_by, tmp_path
):
    _, address, (lowest_db, gain_db) = radio
    common = ["--radio", address, "--carrier", CARRIER_HZ, "--frames", 1]
    lowest, asked = (CARRIER_HZ, lowest_db), (CARRIER_HZ, gain_db)
    assert radiated_by("capture", *common, "--tone", "--out", tmp_path / "lowest") == {lowest}
    common += ["--tx-gain", gain_db, "--estimators", "cpe", "--seconds", 0.01]
    assert radiated_by("monitor", *common) == {lowest, asked}


def test_a_sweep_of_carriers_with_both_bandwidths_set(radio, radiated_by, tmp_path):
    emulator, address, (lowest_db, gain_db) = radio
    pluto = isinstance(emulator, PlutoEmulator)
    width = f"bandwidth_hz = {20e6 if pluto else emulator.model.bandwidths_hz.floor(20e6)}"
    (file := tmp_path / "sweep.toml").write_text(
        'estimators = ["cpe"]\nframes_per_capture = 1\ntwin_effort = 0\n'
        "waveform = { symbols = 4 }\n"
        f'[transmitter]\nradio = "{"pluto" if pluto else "usrp"}"\ngain_db = {gain_db}\n{width}\n'
        f"[receiver]\n{width}\n[sweep]\ncarrier_hz = [915e6, 2447e6]\n[stop]\nmax_captures = 1\n"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("analysis.report.build_report", lambda *arguments: None)
        sent = radiated_by(
            "run", file, "--address", address, "--out", tmp_path / "o", "--workers", 1
        )
    assert sent == {(hz, db) for hz in (915e6, 2447e6) for db in (lowest_db, gain_db)}
