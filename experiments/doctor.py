"""Checks of the libraries and of a bench, each with what mends it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib import metadata
from typing import Literal

from instruments.bench import Bench, BenchSettings, Capture, check_settings
from instruments.bench.gain_ranging import CLIPPED_DBFS
from instruments.bench.makes import MAKES
from instruments.generator import Generator, load_visa
from instruments.radio import Identity, MissingLibrary
from testbed.errors import TestbedError
from testbed.waveform import Waveform

_GOOD_SNR_DB = 20.0


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. Only "failed" stands in the way of a measurement."""

    check: str
    status: Literal["ok", "warning", "missing", "skipped", "failed"]
    detail: str


@dataclass(frozen=True)
class Setup:
    """What one point of a measurement asks of the bench."""

    settings: BenchSettings
    waveform: Waveform
    frames: int = 4


def check_libraries(settings: BenchSettings | None) -> Iterator[Finding]:
    """Load each vendor library. A missing one fails only if `settings` need it."""
    loaders: dict[str, Callable[[], dict[str, str]]] = {
        **{name: make.libraries for name, make in MAKES.items() if make.libraries},
        "generator": lambda: {"pyvisa": load_visa(backend, resource).__version__},
    }
    needed = {device.make for device in settings.devices.values()} if settings else set()
    backend, resource = "py", None
    if settings and settings.generator:
        needed.add("generator")
        backend, resource = settings.generator.backend, settings.generator.resource
    core = ("ofdm-testbed", "numpy", "scipy", "numba")
    yield Finding("core libraries", "ok", _versions({name: _installed(name) for name in core}))
    for name, load in loaders.items():
        try:
            yield Finding(f"{name} libraries", "ok", _versions(load()))
        except MissingLibrary as error:
            status: Literal["failed", "missing"] = "failed" if name in needed else "missing"
            yield Finding(f"{name} libraries", status, str(error))


def check_setups(setups: Sequence[Setup]) -> Finding:
    """Raise `InputError` for what no radio could do."""
    for setup in setups:
        check_settings(setup.settings, setup.waveform, setup.frames)
    return Finding("settings", "ok", f"{len(setups)} point{'s' * (len(setups) > 1)} checked")


def check_bench(setups: Sequence[Setup], *, transmit: bool) -> Iterator[Finding]:
    """Check the instruments, up to the first failure.

    Without `transmit`, no transmitter is tuned and no generator's output is switched on.
    """
    try:
        yield from _with_signal(setups) if transmit else _in_silence(setups)
    except TestbedError as error:
        yield Finding("bench", "failed", str(error))


def _in_silence(setups: Sequence[Setup]) -> Iterator[Finding]:
    settings, devices = setups[0].settings, setups[0].settings.devices
    fed = {devices[end] for end in settings.fed_ends}
    if settings.generator:
        with Generator(settings.generator) as generator:
            for setup in setups:
                generator.settings = setup.settings.generator or settings.generator
                generator.rehearse(setup.settings.fed_lo_hz)
        took = f"took every point's settings in the {generator.dialect} dialect"
        yield Finding("generator", "ok", f"{generator.identity} {took}, with its output off")
    for direction, device in devices.items():
        name = "transmitter" if direction == "tx" else "receiver"
        if device in fed:
            yield Finding(name, "skipped", "it may need the generator's output; add --transmit")
        elif direction == "tx":
            radio = device.open()
            radio.close()
            yield Finding(name, "ok", f"{_named(radio.identity)}; silenced")
        else:
            yield from _listen(setups)
    if settings.tx:
        yield Finding("link", "skipped", "no samples were sent; add --transmit to try it")


def _listen(setups: Sequence[Setup]) -> Iterator[Finding]:
    def listening(settings: BenchSettings) -> BenchSettings:
        receiver = settings.rx.model_copy(update=dict(settings.devices["rx"].options))
        without = dict.fromkeys(("transmitter", "injection", "generator"))
        return settings.model_copy(update={"receiver": receiver, **without})

    quiet = [Setup(listening(item.settings), item.waveform, item.frames) for item in setups]
    with Bench(quiet[0].settings) as bench:
        yield Finding("receiver", "ok", _named(bench.identities["rx"]))
        yield from _ranges(bench, quiet)
        capture = bench.capture(quiet[0].waveform, frames=1, seed=0)
    gain_db = capture.notes["radios"]["receiver"]["gain_db"]
    yield _level("background", capture, f"receiver {gain_db:g} dB, no samples sent")
    yield from _faults(capture)


def _with_signal(setups: Sequence[Setup]) -> Iterator[Finding]:
    first = setups[0]
    with Bench(first.settings) as bench:
        for direction, identity in bench.identities.items():
            yield Finding(
                "transmitter" if direction == "tx" else "receiver", "ok", _named(identity)
            )
        tuning = list(_ranges(bench, setups))
        yield from tuning
        capture = bench.capture(first.waveform, frames=min(first.frames, 4), seed=0)
    radios = capture.notes["radios"]
    if generator := radios.get("generator"):
        yield Finding("generator", "ok", generator["identity"])
    gains = [
        f"{name} {radio['gain_db']:g} dB"
        for name in ("transmitter", "receiver")
        if (radio := radios[name])
    ]
    yield _level("level", capture, ", ".join(gains))
    told = {finding.detail for finding in tuning}
    yield from (Finding("capture", "warning", t) for t in capture.warnings if t not in told)
    yield _decode(capture)


def _ranges(bench: Bench, setups: Sequence[Setup]) -> Iterator[Finding]:
    warnings: dict[str, None] = {}
    for setup in setups:
        found = bench.check(setup.waveform, frames=setup.frames, settings=setup.settings)
        warnings |= dict.fromkeys(found)
    ends = "both ends are" if bench.settings.tx else "the receiver is"
    yield Finding("tuning", "ok", f"{ends} in range and locked at every point")
    yield from (Finding("tuning", "warning", text) for text in warnings)


def _level(check: str, capture: Capture, circumstances: str) -> Finding:
    receiver = capture.notes["radios"]["receiver"]
    detail = f"peak {receiver['peak_dbfs']:.1f} dBFS; {circumstances}"
    if receiver["peak_dbfs"] >= CLIPPED_DBFS and receiver["make"] != "simulated":
        return Finding(check, "failed", f"{detail}. It clips: lower the gains, or add attenuation")
    return Finding(check, "ok", detail)


def _faults(capture: Capture) -> Iterator[Finding]:
    for fault in capture.notes["faults"]:
        yield Finding(fault["kind"], "warning", f"{fault['detail']}; a retry worked")


def _decode(capture: Capture) -> Finding:
    from analysis.scoring.options import Options, plainest_estimator
    from analysis.scoring.processing import process_recording

    assert capture.waveform is not None
    name = plainest_estimator(capture.waveform.format)
    score = process_recording(capture.recording(), options=Options((name,)))
    if score.snr_db is None:
        remedy = "If the cable is sound, raise the transmit gain by 10 dB at a time"
        return Finding("link", "failed", f"{str(score.failure).rstrip('.')}. {remedy}")
    counts = score.counts[name]
    errors = f" and {counts.total('raw_bit_errors')} raw bit errors" * bool(counts.raw_ber)
    offset_hz = sum(frame.cfo_hz for frame in score.frames) / len(score.frames)
    detail = (
        f"{len(score.frames)} frames, SNR {score.snr_db:.1f} dB, carrier offset {offset_hz:+.0f} "
        f"Hz, EVM {counts.evm_db.value:.1f} dB{errors} with {name}"
    )
    if score.snr_db < _GOOD_SNR_DB:
        return Finding("link", "warning", f"{detail}. For a cleaner link, raise the transmit gain")
    return Finding("link", "ok", detail)


def _named(identity: Identity) -> str:
    if identity.make == "simulated":
        return "the simulated radio"
    emulated = " (emulated, not a physical radio)" * identity.emulated
    return (
        f"{identity.model} at {identity.address}{emulated}, serial {identity.serial}, "
        f"firmware {identity.firmware}"
    )


def _installed(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "(not installed as a package)"


def _versions(versions: dict[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in versions.items())
