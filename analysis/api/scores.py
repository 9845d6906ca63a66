"""What `process`, `simulate` and `twin` share: their table and their frames."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from analysis.api.result import Reportable
from analysis.scoring.counts import Counts
from analysis.scoring.frame_view import EvmProfile, FrameView, evm_profiles
from analysis.scoring.intervals import format_rate
from testbed.estimators.table import EstimatorLike, shown_name
from testbed.text.wording import TextTable
from testbed.waveform.payload import PAYLOAD

if TYPE_CHECKING:
    import pandas as pd

RATES = ("raw_ber", "coded_ber", "evm_db")

_COLUMNS: dict[str, Callable[[Counts], str | None]] = {
    "raw errors": lambda c: (
        f"{c.total('raw_bit_errors')}/{c.total('raw_bits')}" if c.raw_ber else None
    ),
    "raw BER (95%)": lambda c: format_rate(c.raw_ber),
    "coded BER (95%)": lambda c: format_rate(c.coded_ber),
    "EVM dB": lambda c: f"{c.evm_db.value:.1f}",
    "phase MSE": lambda c: f"{mse.value:.3g}" if (mse := c.phase_mse) else None,
    "certified": lambda c: None if c.certified_share is None else f"{c.certified_share:.1%}",
    "mean N": lambda c: None if c.mean_n is None else f"{c.mean_n:.1f}",
}


def counts_table(counts: Mapping[str, Counts], scored_against: str = PAYLOAD) -> TextTable:
    """Return a row for each estimator. Columns that apply to none are left out."""
    cells = {
        title: [cell(row) or "" for row in counts.values()] for title, cell in _COLUMNS.items()
    }
    shown = {
        title.replace("EVM dB", evm_title(scored_against)): column
        for title, column in cells.items()
        if any(column)
    }
    return TextTable(
        ["estimator", *shown], list(zip(map(shown_name, counts), *shown.values(), strict=True))
    )


def evm_title(scored_against: str) -> str:
    """Return the heading of a column of EVM."""
    return "EVM dB" + f" against {scored_against}" * (scored_against != PAYLOAD)


class Scored(Reportable):
    """A result that opens up to its frames."""

    @property
    @abstractmethod
    def frames(self) -> Sequence[FrameView]:
        """The scored frames, in order. Each is received again when it is looked into."""

    def evm_by_subcarrier(self, estimator: EstimatorLike) -> "pd.Series":
        """Return the EVM in dB on each data subcarrier over all frames, by signed FFT bin."""
        import pandas as pd

        found = self._profile(estimator)
        return pd.Series(
            found.by_subcarrier_db,
            pd.Index(found.subcarriers, name="subcarrier"),
            name="evm_db",
            copy=True,
        )

    def evm_by_symbol(self, estimator: EstimatorLike) -> "pd.Series":
        """Return the EVM in dB of each of a frame's data symbols, over all frames."""
        import pandas as pd

        levels = self._profile(estimator).by_symbol_db
        return pd.Series(levels, name="evm_db", copy=True).rename_axis("symbol")

    def _profile(self, estimator: EstimatorLike) -> EvmProfile:
        if estimator not in self._profiles:
            (self._profiles[estimator],) = evm_profiles(self.frames, [estimator])
        return self._profiles[estimator]

    @cached_property
    def _profiles(self) -> dict[EstimatorLike, EvmProfile]:
        return {}
