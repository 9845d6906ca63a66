"""All that processing one capture yields."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from statistics import median_high, median_low
from typing import Any

from analysis.scoring.captures import Unscored
from analysis.scoring.counts import Counts, errored_frames
from analysis.scoring.missed import with_missed
from analysis.scoring.set_aside import OTHER_PAYLOAD
from testbed.estimators.table import Unknowns
from testbed.receiver import Reception
from testbed.waveform.payload import PAYLOAD

_ODD_NOISE = 2.5  # Times the median. A short preamble's estimate scatters by half as much.


def noisy_frames(frames: Sequence[Reception]) -> list[Reception]:
    """Return those in whose known symbols both the noise and the SNR stand out as bad."""
    if not frames:
        return []
    most = _ODD_NOISE * median_low(frame.noise_power for frame in frames)
    least_db = median_high(frame.snr_db for frame in frames) - 10 * math.log10(_ODD_NOISE)
    return [frame for frame in frames if frame.noise_power > most and frame.snr_db < least_db]


def pooled_snr_db(frames: Sequence[Reception]) -> float | None:
    """Return the SNR of all `frames` but the noisy ones."""
    if not frames:
        return None
    noisy = set(noisy_frames(frames))
    usual = [frame for frame in frames if frame not in noisy]
    signal = sum(frame.signal_power for frame in usual)
    return 10 * math.log10(signal / sum(frame.noise_power for frame in usual))


@dataclass(frozen=True)
class CaptureScore:
    """The frames of one capture, and each estimator's counts with a row a scored frame."""

    path: str | None
    waveform: str
    n: Unknowns
    frames: tuple[Reception, ...]  # whole and scored
    unscored: tuple[Unscored, ...]  # whole and found, but broken or not ours
    lost_frames: int  # sent in a loop but not found
    counts: dict[str, Counts]
    impairments: tuple[str, ...]  # what was simulated or injected
    warnings: tuple[str, ...]
    mirrored: bool = False
    failure: str | None = None  # why no frame was scored
    scored_against: str = PAYLOAD  # or "decisions", or "held-out pilots"
    varying_elements: tuple[tuple[int, int], ...] = ()  # symbol and subcarrier; not scored
    ici: dict[str, Any] | None = None  # its share of the error, and the most that could be gained
    identity: dict[str, Any] = field(default_factory=dict)  # of the sender, such as its `cell_id`
    q_lead: int = 0  # by how many samples Q was moved earlier, to pair it with its I

    @property
    def snr_db(self) -> float | None:
        """Mean signal over mean noise power on the used subcarriers, without phase noise.

        Frames whose known symbols are far noisier than is usual, as after a burst, are left out.
        """
        return pooled_snr_db(self.frames)

    @property
    def missed_frames(self) -> int:
        """The frames of ours that are not in the BER: those lost, and those set aside."""
        return self.lost_frames + sum(frame.reason != OTHER_PAYLOAD for frame in self.unscored)

    @property
    def sfo_error_ppm(self) -> float | None:
        """One standard deviation of `sfo_ppm`; None where the pilots cannot show the clock."""
        information = sum(frame.sfo_error_ppm**-2 for frame in self.frames)
        return information**-0.5 if information else None

    @property
    def sfo_ppm(self) -> float | None:
        """The frames' SFOs, each weighted by its precision."""
        if (error := self.sfo_error_ppm) is None:
            return None
        return sum(frame.sfo_ppm * (error / frame.sfo_error_ppm) ** 2 for frame in self.frames)

    def summary(self) -> dict[str, Any]:
        """Return what `testbed process --json` prints."""
        return {
            "path": self.path,
            "waveform": self.waveform,
            **self.identity,
            "scored_against": self.scored_against,
            "n": self.n,
            "frames": [
                {"start_sample": frame.start_sample, "cfo_hz": frame.cfo_hz, "snr_db": frame.snr_db}
                for frame in self.frames
            ],
            "unscored_frames": [asdict(frame) for frame in self.unscored],
            "lost_frames": self.lost_frames,
            "sfo_ppm": self.sfo_ppm,
            "sfo_error_ppm": self.sfo_error_ppm,
            "snr_db": self.snr_db,
            "ici": self.ici,
            "varying_elements": [
                {"symbol": symbol, "subcarrier": subcarrier}
                for symbol, subcarrier in self.varying_elements
            ],
            "impairments": list(self.impairments),
            "warnings": list(self.warnings),
            "estimators": {
                name: counts.summary()
                | with_missed(counts, self.missed_frames, len(counts), errored_frames(counts))
                for name, counts in self.counts.items()
                if counts
            },
            "error": self.failure,
        }

    def to_dict(self) -> dict[str, Any]:
        """Return everything as strict JSON's values, from which `from_dict` rebuilds it."""
        frames = [
            vars(frame)
            | {
                "dc": [frame.dc.real, frame.dc.imag],
                "sfo_error_ppm": frame.sfo_error_ppm if frame.sfo_error_ppm < math.inf else None,
            }
            for frame in self.frames
        ]
        return vars(self) | {
            "frames": frames,
            "unscored": [asdict(frame) for frame in self.unscored],
            "counts": {name: counts.to_dict() for name, counts in self.counts.items()},
        }

    @staticmethod
    def from_dict(stored: dict[str, Any]) -> "CaptureScore":
        frames = (
            frame
            | {"dc": complex(*frame["dc"]), "sfo_error_ppm": frame["sfo_error_ppm"] or math.inf}
            for frame in stored["frames"]
        )
        rebuilt: dict[str, Any] = {
            "frames": tuple(Reception(**frame) for frame in frames),
            "unscored": tuple(Unscored(**frame) for frame in stored["unscored"]),
            "counts": {name: Counts.from_dict(table) for name, table in stored["counts"].items()},
            "impairments": tuple(stored["impairments"]),
            "warnings": tuple(stored["warnings"]),
            "varying_elements": tuple(map(tuple, stored.get("varying_elements", ()))),
        }
        return CaptureScore(**(stored | rebuilt))
