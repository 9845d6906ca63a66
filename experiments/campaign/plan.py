"""A campaign that has been checked in full, and the settings of each of its points."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from analysis.campaigns.folder import WAVEFORM_AXES, Definition, Point, points_of
from analysis.campaigns.scores import Scorer
from analysis.scoring import Options
from experiments.campaign.addresses import Addresses, addressed
from experiments.campaign.file import CampaignFile
from experiments.campaign.stopping import StopRule
from instruments.bench import BenchSettings, check_settings
from testbed.dsp.prng import stream_bytes
from testbed.errors import InputError, blaming
from testbed.estimators import is_custom
from testbed.link import parse_oscillator
from testbed.text import read_toml, shown, suggestion, validate
from testbed.waveform import Waveform

_SHIPPED = Path(__file__).parents[1] / "campaigns"
# How the SHA-256 of each shipped campaign's earlier, released text begins.
_EARLIER_EDITIONS = {
    "27d2466d183b92fd": "pluto-loopback",
    "e4906ac3a86e4df6": "two-plutos",
    "a066d0d5f107b62d": "usrp",
    "17015d65678e605c": "external-lo",
}
_BENCH_AXES = (
    "carrier_hz",
    "linewidth_hz",
    "fm_deviation_hz",
    "rx_gain_db",
    "tx_gain_db",
    "snr_db",
)
# These say how to reach the bench, not what is measured, so they may change before a resume.
_REACH = {"address", "resource", "backend", "timeout_s", "lock_timeout_s", "retries", "reconnect_s"}


@dataclass(frozen=True, eq=False)
class Step:
    """What is set at one point."""

    point: Point
    bench: BenchSettings
    waveform: Waveform


@dataclass(frozen=True, eq=False)
class Campaign:
    """What `load_campaign` makes of a file."""

    source: Path
    definition: Definition
    bench: BenchSettings
    stop: StopRule
    scorer: Scorer
    lacking: tuple[str, ...]  # Options for the addresses that `bench` only has stand-ins for.

    @cached_property
    def points(self) -> tuple[Point, ...]:
        return points_of(self.definition.sweep)

    def definition_when(self, emulate: bool) -> Definition:
        """Return what the folder records. The simulated radio needs no emulator."""
        return self.definition.model_copy(update={"emulated": emulate and not self.bench.simulated})

    def steps(self) -> Iterator[Step]:
        """Yield every point's settings, in the order in which they are measured."""
        shape, waveform = None, None
        for point in self.points:
            with blaming(f"{self.source}: at {point.label}" if point.values else self.source):
                wanted = [point.values.get(axis) for axis in WAVEFORM_AXES]
                if waveform is None or wanted != shape:
                    shape, waveform = wanted, self.definition.waveform_at(point.values)
                step = Step(point, self._bench_at(point), waveform)
            yield step

    def seed_of(self, point: Point, capture: int) -> int:
        """Return the seed of one capture's payload, and of its simulated or injected noise."""
        label = f"campaign/{self.definition.seed}/{point.index}/{capture}"
        return int.from_bytes(stream_bytes(label, 6))

    def _bench_at(self, point: Point) -> BenchSettings:
        values: dict[str, Any] = {k: v for k, v in point.values.items() if k in _BENCH_AXES}
        if "oscillator" in point.values:  # It goes wherever a linewidth would.
            values["linewidth_hz"] = self.definition.oscillators[str(point.values["oscillator"])]
        bench = self.bench.with_values(**values).resolved()
        if bench.simulated and (loss_db := float(point.values.get("attenuation_db", 0))):
            link = {"gain_db": 0.0} | (bench.link or {})
            lowered = {key: link[key] - loss_db for key in ("gain_db", "snr_db") if key in link}
            bench = bench.model_copy(update={"link": link | lowered}).resolved()
        return bench


def shipped_campaigns() -> dict[str, Path]:
    """Return the files of the campaigns that come with the package, by name."""
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def find_campaign(name: str | Path) -> Path:
    """Return the file called `name`, or else the shipped campaign."""
    path, shipped = Path(name), shipped_campaigns()
    if path.is_file():
        return path
    if (key := str(name).lower().replace("_", "-")) in shipped:
        return shipped[key]
    if path.is_dir():
        raise InputError(
            f"{path} is a folder. Give the campaign's TOML file, and --out its folder."
        )
    raise InputError(
        f"there is no file {path}, and no shipped campaign of that name; "
        f"{suggestion(path.stem, shipped).replace('_', '-')}"
    )


def edition_begun(source: Path, kept: Path) -> Path:
    """Return `kept`, a folder's copy of its campaign, if that is an earlier edition of `source`.

    So a shipped campaign that was begun before an upgrade resumes as it began.
    """
    if source.parent != _SHIPPED or not kept.is_file():
        return source
    digest = hashlib.sha256(kept.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
    return kept if _EARLIER_EDITIONS.get(digest[:16]) == source.stem else source


def load_campaign(name: str | Path, addresses: Addresses | None = None) -> Campaign:
    """Read a campaign, and check every point of it as far as can be done without a radio."""
    source = find_campaign(name)
    document, home = read_toml(source), source.parent.absolute()
    if not document:
        raise InputError(f"{source} is empty. Start from `testbed run demo --copy-to FILE`.")
    with blaming(source):
        document, lacking = addressed(document, addresses or Addresses())
    file = validate(CampaignFile, document, source)
    with blaming(f"{source}: waveform"):
        waveform = file.waveform.load(home)
    with blaming(f"{source}: sweep.oscillator"):
        swept = file.sweep.oscillator or ()
        oscillators = {text: parse_oscillator(text, home).describe() for text in swept}
    with blaming(source):
        bench = file.bench_settings().resolved(home)
    definition = Definition(
        name=file.name or source.stem,
        description=file.description,
        seed=file.seed,
        sweep=file.sweep.axes,
        oscillators=oscillators,
        estimators=("none",),
        twin_effort=file.twin_effort,
        frames_per_capture=file.frames_per_capture,
        stop={},
        waveform=waveform.describe(),
        bench=_measured_part(bench.model_dump(mode="json", exclude_defaults=True)),
    )
    with blaming(f"{source}: sweep"):
        layouts = [waveform.format for waveform in definition.waveforms()]
    with blaming(f"{source}: estimators"):
        names = None if file.estimators is None else tuple(file.estimators)
        options = Options(names, file.n, file.correct_iq, file.traceback_depth)
        scorer = Scorer(options, home).fitted(layouts)
    with blaming(f"{source}: stop.estimator"):
        stop = _watching(file.stop, scorer.options.names)
    rest = {"stop": stop.model_dump(), "estimator_checksums": scorer.checksums}
    definition = definition.model_copy(update=vars(scorer.options) | rest)
    campaign = Campaign(source, definition, bench, stop, scorer, tuple(lacking))
    for step in campaign.steps():
        with blaming(f"{source}: at {step.point.label}" if step.point.values else source):
            check_settings(step.bench, step.waveform, file.frames_per_capture)
    return campaign


def _watching(stop: StopRule, names: tuple[str, ...]) -> StopRule:
    if (name := stop.estimator) is not None:
        name = name.strip() if is_custom(name) else name.strip().lower().replace("_", "-")
        if name not in names:
            raise InputError(
                f"{shown(name)} is not among the estimators; {suggestion(name, names)}"
            )
    return stop.explicit().model_copy(update={"estimator": name})


def _measured_part(table: dict[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in table.items() if key not in _REACH}
    return {k: _measured_part(v) if isinstance(v, dict) else v for k, v in kept.items()}
