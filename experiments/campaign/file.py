"""The keys of a campaign file. The bench's own are inherited."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationInfo, create_model, model_validator

from analysis.scoring.options import MOST_EFFORT
from experiments.campaign.stopping import StopRule
from experiments.campaign.sweep import Sweep
from instruments.bench import BenchSettings
from testbed.errors import InputError
from testbed.estimators.table import AUTO
from testbed.text import Quantity, WholeNumber
from testbed.text.settings import whole_number
from testbed.waveform import PRESETS, Waveform, load_waveform
from testbed.waveform.files import preset_name
from testbed.waveform.payload import PAYLOAD
from testbed.waveform.settings import GeneratedSettings
from testbed.waveform.standards import STANDARDS

_OF_STANDARDS: dict[str, Any] = {  # Each standard checks its own.
    key: (Any, None)
    for standard in STANDARDS.values()
    for key in standard.keys.model_fields
    if key not in GeneratedSettings.model_fields
}
_EveryKey: Any = create_model("_EveryKey", __base__=GeneratedSettings, **_OF_STANDARDS)


class WaveformTable(_EveryKey):  # type: ignore[misc]
    """A preset or a waveform file, and any keys that change it."""

    preset: str | None = None
    file: str | None = None

    def load(self, home: Path) -> Waveform:
        """Build the waveform. A file is looked for in `home`."""
        if self.preset and self.file:
            raise InputError("give a preset or a file, not both")
        source = (self.preset or self.file or "bench").strip()
        is_preset = preset_name(source) in PRESETS and not self.file
        changes = self.model_dump(exclude_unset=True, exclude={"preset", "file"})
        waveform = load_waveform(
            source if is_preset else home / source.replace("\\", "/"), **changes
        )
        waveform.check_sendable()
        if waveform.payload.scored_against != PAYLOAD:
            raise InputError('a campaign counts bit errors in what it sends; set payload = "known"')
        return waveform


def _as_table(value: Any) -> Any:
    return {"preset": value} if isinstance(value, str) else value


def _as_list(value: Any) -> Any:
    return value.split(",") if isinstance(value, str) else value


def _unknowns(value: Any, info: ValidationInfo) -> Any:
    return value if value is None or value == AUTO else whole_number(value, info)


class CampaignFile(BenchSettings):
    """A campaign as people write it. docs/campaigns.md explains each key."""

    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    description: Annotated[str, Field(max_length=10_000)] = ""
    seed: Annotated[WholeNumber, Field(ge=0, lt=2**63)] = 0
    waveform: Annotated[WaveformTable, BeforeValidator(_as_table)] = WaveformTable()
    frames_per_capture: Annotated[WholeNumber, Field(ge=1)] = 4
    estimators: Annotated[list[str] | None, BeforeValidator(_as_list)] = None
    n: Annotated[Any, BeforeValidator(_unknowns)] = None
    correct_iq: bool = False
    traceback_depth: Annotated[WholeNumber, Field(ge=1)] | None = None
    twin_effort: Annotated[Quantity, Field(ge=0, le=MOST_EFFORT)] = 1.0
    sweep: Sweep = Sweep()
    stop: StopRule = StopRule()

    @model_validator(mode="before")
    @classmethod
    def _first_swept_carrier(cls, data: Any) -> Any:
        """A real radio needs a carrier, and a sweep of carriers gives it one."""
        if not isinstance(data, Mapping):
            return data
        keys = {str(key).lower(): key for key in data}
        sweep = data.get(keys.get("sweep"))
        swept = isinstance(sweep, Mapping) and "carrier_hz" in map(str.lower, sweep)
        if "carrier_hz" in keys or not swept:
            return data
        try:
            carrier_hz = (Sweep.model_validate(sweep).carrier_hz or [1.0])[0]
        except ValueError:
            carrier_hz = 1.0  # The sweep's own fault is about to be reported.
        return {**data, "carrier_hz": carrier_hz}
