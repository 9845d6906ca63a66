"""Error counts, kept frame by frame so that intervals can be built over frames."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.scoring.intervals import CODED_BURST_BITS, Interval, rate_interval
from testbed.arrays import Reals

# A column that does not apply holds NaN: all bit counts when the payload is unknown, info counts
# when uncoded, `certified` for most estimators, and `phase_error` wherever the true phase is
# unknown.
COLUMNS = (
    "symbols",
    "raw_bits",
    "raw_bit_errors",
    "info_bits",
    "info_bit_errors",
    "codeword_errors",
    "error_energy",  # of the equalised data subcarriers
    "sent_energy",
    "weighted_error_energy",  # the same, with each subcarrier weighted by the channel's power
    "weighted_sent_energy",
    "certified",  # symbols
    "phase_error",  # mean |c - exp(-j theta)|^2 of each symbol, summed
    "chosen_n",  # of each symbol, summed, where N is left to the pilots
)


@dataclass(frozen=True, eq=False)
class Counts:
    """One estimator's counts: a row for each independent unit, a frame or a capture."""

    table: Reals  # (units, len(COLUMNS)); last columns that are left out do not apply

    def __post_init__(self) -> None:
        if (absent := len(COLUMNS) - self.table.shape[1]) > 0:
            table = np.pad(self.table.astype(float), ((0, 0), (0, absent)), constant_values=np.nan)
            object.__setattr__(self, "table", table)

    def __len__(self) -> int:
        return len(self.table)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Counts) and np.array_equal(self.table, other.table, equal_nan=True)

    def __getitem__(self, column: str) -> Reals:
        return self.table[:, COLUMNS.index(column)]

    @staticmethod
    def of_rows(rows: Sequence[Sequence[float]]) -> "Counts":
        return Counts(np.array(rows, np.float64) if len(rows) else np.empty((0, len(COLUMNS))))

    @staticmethod
    def join(parts: Iterable["Counts"]) -> "Counts":
        """Return all the rows of `parts`."""
        return Counts(np.concatenate([np.empty((0, len(COLUMNS))), *(p.table for p in parts)]))

    @staticmethod
    def pool(captures: Iterable["Counts"]) -> "Counts":
        """Return a row a capture, since its frames share a payload and a channel.

        A single capture keeps its frames, and its intervals then hold for that capture only.
        """
        scored = [capture for capture in captures if len(capture)]
        if len(scored) == 1:
            return scored[0]
        return Counts.of_rows([capture.table.sum(axis=0) for capture in scored])

    def total(self, column: str) -> int | None:
        """Return a count summed over the rows, or None where it does not apply."""
        total = self[column].sum()
        return None if np.isnan(total) else int(total)

    @property
    def raw_ber(self) -> Interval | None:
        """The BER of hard decisions; None where the payload is unknown."""
        if self.total("raw_bits") is None:
            return None
        return rate_interval(self["raw_bit_errors"], self["raw_bits"], burst=1, most=1)

    @property
    def coded_ber(self) -> Interval | None:
        """The BER after decoding; None when uncoded."""
        if self.total("info_bits") is None:
            return None
        return rate_interval(self["info_bit_errors"], self["info_bits"], CODED_BURST_BITS, most=1)

    @property
    def evm_db(self) -> Interval:
        """Error power over sent power on the data subcarriers."""
        return rate_interval(self["error_energy"], self["sent_energy"]).in_db()

    @property
    def weighted_evm_db(self) -> Interval:
        """EVM that a few faded subcarriers cannot dominate."""
        return rate_interval(self["weighted_error_energy"], self["weighted_sent_energy"]).in_db()

    @property
    def phase_mse(self) -> Interval | None:
        """The mean of |c - exp(-j theta)|^2; None where the true phase is unknown."""
        if self.total("phase_error") is None:
            return None
        return rate_interval(self["phase_error"], self["symbols"])

    @property
    def certified_share(self) -> float | None:
        """The share of symbols proved optimal; None for estimators without a certificate."""
        certified = self.total("certified")
        return None if certified is None or not len(self) else certified / self["symbols"].sum()

    @property
    def mean_n(self) -> float | None:
        """The mean N that "auto" chose; None where it chose none."""
        total = self.total("chosen_n")
        return None if total is None or not len(self) else total / self["symbols"].sum()

    def summary(self) -> dict[str, Any]:
        """Return the totals, rates and 95% intervals that `--json` prints."""
        totals = ("raw_bits", "raw_bit_errors", "info_bits", "info_bit_errors", "codeword_errors")
        summary: dict[str, Any] = {name: self.total(name) for name in (*totals, "symbols")}
        for name in ("raw_ber", "coded_ber", "evm_db", "weighted_evm_db", "phase_mse"):
            interval = getattr(self, name)
            summary[name] = interval and interval.value
            summary[f"{name}_interval"] = interval and [interval.low, interval.high]
        return summary | {"certified_share": self.certified_share, "mean_n": self.mean_n}

    def to_dict(self) -> dict[str, list[float]]:
        """Return the columns that apply, as JSON-able lists that `from_dict` reads exactly."""
        return {name: self[name].tolist() for name in COLUMNS if not np.isnan(self[name]).any()}

    @staticmethod
    def from_dict(columns: dict[str, list[float]]) -> "Counts":
        absent = [np.nan] * len(columns["symbols"])
        return Counts(np.array([columns.get(name, absent) for name in COLUMNS], float).T.copy())


def errored_frames(counts: Counts, coded: bool = True) -> int:
    """Count one capture's frames that have an error. Without a code, raw errors count."""
    coded = coded and counts.total("info_bits") is not None
    return int(np.count_nonzero(counts["info_bit_errors" if coded else "raw_bit_errors"]))
