"""A check of the receiver: what the fitted link would give one that is told its channel.

That receiver has no CFO or SFO to find, puts its window where least of the channel spills out, and
knows the channel's response from a run without noise.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.fft

from analysis.scoring import Options
from analysis.scoring.counts import Counts
from analysis.scoring.frame_errors import score_symbols
from analysis.scoring.simulation import Rows
from analysis.twin.fitted_links import FittedLink
from analysis.twin.prediction import SimulatedFrame
from testbed.arrays import Complexes, power
from testbed.link import Link, propagate
from testbed.receiver import known_symbols
from testbed.waveform import FrameFormat

MUCH_BETTER_DB = 2.0
_FRAMES = 3


def check_receiver(
    runs: Sequence[SimulatedFrame], rows: Sequence[Rows | None], options: Options, seed: int
) -> dict[str, Any] | None:
    """Compare some of the `runs` that gave `rows` with the same links through the told receiver."""
    name = next((one for one in ("cpe", "smoother") if one in options.names), options.names[0])
    still = [
        (run, row)
        for run, row in zip(runs, rows, strict=True)
        if row and not run.fitted_link.motion
    ]
    if len(still) < len(runs) / 2 or runs[0].fitted_link.waveform.format.zero_guard:
        return None
    chosen, options = still[:: max(len(still) // _FRAMES, 1)], replace(options, estimators=(name,))
    rng = np.random.default_rng([seed, 0x7718])
    told = Counts.of_rows([_told(run.fitted_link, options, rng)[name] for run, _ in chosen])
    ours = Counts.of_rows([row[name] for _, row in still]).weighted_evm_db
    loss_db = ours.value - told.weighted_evm_db.value
    return {
        "estimator": name,
        "true_channel_evm_db": told.weighted_evm_db.value,
        "loss_db": loss_db,
    }


def _told(fitted_link: FittedLink, options: Options, rng: np.random.Generator) -> Rows:
    waveform, link = fitted_link.waveform, fitted_link.link
    layout, size = waveform.format, waveform.format.fft_size
    link = replace(link, cfo_hz=0.0, cfo_drift_hz_per_s=0.0, sfo_ppm=0.0, tx_dc=0j, rx_dc=0j)
    quiet = replace(link, noise_dbfs=None, tx_oscillator=None, rx_oscillator=None)
    first = (
        layout.body_starts[layout.data_rows] - layout.cyclic_prefix + _window_start(link, layout)
    )
    places = (first[:, None] + np.arange(layout.symbol_length)) % layout.frame_length

    def symbols(one: Link) -> Complexes:
        result = propagate(one, waveform, rng=rng, frames=1, measured=fitted_link.measured)
        return layout.shifted(result.samples, -1)[places]

    sent = waveform.grid[layout.data_rows]
    clean = scipy.fft.fft(symbols(quiet)[:, layout.cyclic_prefix :])
    response = (clean * sent.conj()).sum(axis=0) / (power(sent).sum(axis=0) + 1e-12)
    known = known_symbols(layout, symbols(link), np.broadcast_to(response, (len(sent), size)))
    return score_symbols(known, waveform.payload, options)


def _window_start(link: Link, layout: FrameFormat) -> int:
    """Return the delay of the windows at which least of the channel spills out of the prefix."""
    delays = np.array(link.channel.delays_samples) + link.delay_samples
    tried = np.arange(int(delays.min()), int(delays.max()) + layout.cyclic_prefix + 1)[:, None]
    spills = np.maximum(delays - tried, 0) + np.maximum(tried - layout.cyclic_prefix - delays, 0)
    return (
        int(tried[np.argmin(spills @ power(np.array(link.channel.gains))), 0])
        - layout.cyclic_prefix
    )
