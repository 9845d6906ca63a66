"""What `testbed.simulate` returns."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from analysis.api.result import Drawers, dataframe
from analysis.api.scores import RATES, Scored, counts_table
from analysis.scoring.counts import errored_frames
from analysis.scoring.frame_view import EvmProfile, FrameView, Reloaded
from analysis.scoring.remarks import flattered_by_decisions
from analysis.scoring.simulation import Simulation, trials
from analysis.tasks.exports import Row, finite, flattened
from testbed.errors import InputError, argument
from testbed.estimators.table import EstimatorLike
from testbed.link import Link
from testbed.text.wording import TextTable, counted
from testbed.waveform import Waveform

if TYPE_CHECKING:
    import pandas as pd

_ENOUGH_FADES = 10


class SimulatedPoint(Scored):
    """One simulated `link`, the swept `values` that made it, and each estimator's `counts`.

    The views of `plot` are constellations, phase-tracks, evm-by-subcarrier and evm-by-symbol.
    """

    def __init__(
        self,
        values: dict[str, float],
        waveform: Waveform,
        link: Link,
        found: Simulation,
        symbols: int,
        seed: int,
        known_channel: bool,
    ) -> None:
        self.values, self.waveform, self.link, self._found = values, waveform, link, found
        self._symbols, self._seed, self._known_channel = symbols, seed, known_channel
        self.counts, self.lost_frames = found.counts, found.lost_frames
        self.scored_frames = len(self.counts[found.options.names[0]])
        self.title = (
            ", ".join(f"{key} = {value:g}" for key, value in values.items()) or "Simulation"
        )
        self.impairments, self.warnings = (link.label,), (*waveform.warnings, *self._doubts())

    def _doubts(self) -> Iterator[str]:
        if self.lost_frames:
            yield f"Frames lost to sync: {self.lost_frames}. They are not in the BER."
        yield from flattered_by_decisions(self.counts)
        fewest = min(map(errored_frames, self.counts.values()))
        if self.link.channel.fading and not self._known_channel and fewest < _ENOUGH_FADES:
            yield (
                f"The channel fades, and under {_ENOUGH_FADES} frames had errors. "
                "Rarer, deeper fades may rule the true BER, and lie outside its interval: raise "
                f"{argument('symbols')}."
            )

    @cached_property
    def frames(self) -> Sequence[FrameView]:
        numbers = set(range(self.scored_frames + self.lost_frames)) - set(self._found.lost_numbers)
        return [FrameView(partial(self._again, k), self._found.options) for k in sorted(numbers)]

    def _again(self, number: int) -> Reloaded:
        same = self._known_channel, self._found.options.correct_iq, self._symbols
        (trial,) = trials(self.waveform, self.link, self._seed, range(number, number + 1), *same)
        return trial.symbols, trial.sent, trial.phase_rad

    def summary(self) -> dict[str, Any]:
        summary = {
            "simulated": True,
            "waveform": self.waveform.name,
            "link": self.link.describe(),
            "known_channel": self._known_channel,
            "seed": self._seed,
            "n": self._found.options.n,
            "scored_frames": self.scored_frames,
            "lost_frames": self.lost_frames,
            "warnings": self.warnings,
            "estimators": {name: counts.summary() for name, counts in self.counts.items()},
        }
        return finite(summary)

    def to_dataframe(self) -> "pd.DataFrame":
        """Return a row for each estimator."""
        return dataframe(self._rows(), ["estimator"], RATES)

    def _rows(self) -> list[Row]:
        summary = self.summary()
        tail = {
            key: summary[key]
            for key in ("scored_frames", "lost_frames", "waveform", "n", "seed", "known_channel")
        }
        tail |= {"impairments": self.link.label, "warnings": " ".join(self.warnings)}
        return [
            {"snr_db": self.link.snr_db}
            | self.values
            | {"estimator": name}
            | flattened(numbers)
            | tail
            for name, numbers in summary["estimators"].items()
        ]

    def _body(self) -> Iterator[str | TextTable]:
        receiver = "true timing and channel" if self._known_channel else "full receiver"
        yield (
            f"Waveform {self.waveform.name}, {receiver}, N = {self._found.options.n}, seed "
            f"{self._seed}: {self.scored_frames} frames scored, {self.lost_frames} lost"
        )
        if self.scored_frames:
            yield counts_table(self.counts)

    def _drawers(self) -> Drawers:
        from analysis.api import views

        return views.of_frames(self.frames, self.counts)

    def _conclusion(self) -> str:
        from analysis.api import views

        return views.simulated_ranking([self])


class SimulationResult(Scored):
    """The `points` of a simulation, each a `SimulatedPoint`, with the last axis varying fastest.

    The views of `plot` are raw-ber, coded-ber and evm; with one point, also those of its frames.
    """

    def __init__(
        self,
        sweep: Mapping[str, list[float]],
        points: Sequence[SimulatedPoint],
        notes: tuple[str, ...],
    ) -> None:
        self._sweep, self.points, several = sweep, points, len(points) > 1
        self.title = "Simulation" + f" of {counted(len(points), 'point')}" * several
        self.impairments = tuple(point.link.label for point in points)
        self.warnings = notes + tuple(
            f"At {p.title}: " * several + text for p in points for text in p.warnings
        )

    @cached_property
    def frames(self) -> Sequence[FrameView]:
        return [frame for point in self.points for frame in point.frames]

    def summary(self) -> dict[str, Any]:
        return {"points": [point.summary() for point in self.points]}

    def to_dataframe(self) -> "pd.DataFrame":
        """Return a row for each point and estimator, with the swept values in columns."""
        return dataframe(self._rows(), [], [*self._sweep, "snr_db", "estimator", *RATES])

    def _profile(self, estimator: EstimatorLike) -> EvmProfile:
        if len(self.points) > 1:
            raise InputError("each point has its own EVM: ask one of `points`.")
        return self.points[0]._profile(estimator)

    def _rows(self) -> list[Row]:
        return [row for point in self.points for row in point._rows()]

    def _items(self) -> Iterator[str | TextTable]:
        return self._body()

    def _body(self) -> Iterator[str | TextTable]:
        return (item for point in self.points for item in point._items())

    def _drawers(self) -> Drawers:
        from analysis.api import views

        curves = views.of_sweep(self._sweep, self.points)
        return curves if len(self.points) > 1 else {**self.points[0]._drawers(), **curves}

    def _conclusion(self) -> str:
        from analysis.api import views

        return views.simulated_ranking(self.points)
