"""Whether the stronger estimators ever fall behind the plainer ones, on random links.

`python -m tests.analysis.no_harm 1000 1300` prints the manual's figures from those seeds.
"""

import sys
from collections import Counter

import numpy as np

from analysis.report.ranking import chance_of
from analysis.scoring import Options
from analysis.scoring.captures import frames_of, prepare_capture
from analysis.scoring.counts import Counts
from analysis.scoring.frame_errors import score_symbols
from analysis.scoring.simulation import trials
from testbed.link import link_from_description
from testbed.receiver import ReceivedFrame
from testbed.waveform import load_waveform
from tests.bench_link import Conditions, received

EVERY_N = (1, 2, 3, 4, 6, 8, 12, 16, 20, 24)
_LEVEL = 0.01  # Two-sided, for each comparison.


def random_link(seed):
    """Return a waveform, and the conditions of `bench_link` or a table for the product's link."""
    rng = np.random.default_rng([seed, 14])
    modulation = str(rng.choice(["qpsk", "16qam", "64qam", "256qam"]))
    waveform = load_waveform("bench", symbols=32, modulation=modulation, payload_seed=seed)
    snr_db, channel = round(rng.uniform(0, 45)), rng.choice(["flat", "echoes", "fading"])
    kind = rng.choice(["none", "free", "locked", "3gpp"], p=[0.1, 0.5, 0.2, 0.2])
    linewidth_hz = round(10 ** rng.uniform(1, 4)) * (kind != "none")
    if kind == "3gpp" or (channel == "fading" and rng.random() < 0.5):
        oscillator = f"3gpp:{rng.choice([30, 60])}G" if kind == "3gpp" else f"free:{linewidth_hz}"
        link = {"snr_db": snr_db, "channel": "flat" if channel == "flat" else "paper"}
        return waveform, link | {"cfo_hz": 20e3, "rx_oscillator": oscillator}
    echoes = tuple((delay, round(0.6 * rng.random(), 2) * 1j ** int(delay)) for delay in (2.5, 9))
    return waveform, Conditions(
        snr_db=snr_db,
        cfo_hz=20e3,
        sfo_ppm=10,
        linewidth_hz=linewidth_hz,
        loop_hz=round(10 ** rng.uniform(3, 5)) * (kind == "locked"),
        oscillator_at_tx=rng.random() < 0.3,
        paths=((0, 1), *echoes * (channel != "flat")),
        doppler_hz=20 * (channel == "fading"),
    )


def frames_on(waveform, link, count, seed):
    """Return the symbols and the payload of each frame that the receiver finds."""
    if not isinstance(link, Conditions):
        sent = trials(waveform, link_from_description(link), seed, range(count), False)
        return [(trial.symbols, trial.sent.payload) for trial in sent]
    heard = received(waveform.samples, waveform.format.occupancy, count, link, seed)[0]
    found = frames_of(prepare_capture(heard, waveform), False)
    return [(one.symbols, waveform.payload) for one in found if isinstance(one, ReceivedFrame)]


def scored(frames, name, n=8):
    return Counts.of_rows([score_symbols(*frame, Options((name,), n))[name] for frame in frames])


def behind(ours, theirs, column):
    excess = ours[column] - theirs[column]
    return bool(excess.sum() > 0 and chance_of(excess) < _LEVEL)


def compared(frames):
    """Return whether each claim holds on these frames, and the counts behind that."""
    counts = {name: scored(frames, name) for name in ("cpe", "smoother", "soft-dd")}
    counts["auto"], every = (
        scored(frames, "gls", "auto"),
        [scored(frames, "gls", n) for n in EVERY_N],
    )
    holds = {}
    for kind, column in (("raw", "raw_bit_errors"), ("coded", "info_bit_errors")):
        counts[f"gls {kind}"] = best = min(every, key=lambda one: one.total(column))
        holds[f"`soft-dd` behind `smoother`, {kind} BER"] = not behind(
            counts["soft-dd"], counts["smoother"], column
        )
        holds[f"`smoother` behind `gls` at its best N, {kind} BER"] = not behind(
            counts["smoother"], best, column
        )
    ours, theirs = (counts[name]["raw_bit_errors"] for name in ("soft-dd", "smoother"))
    holds["A frame to whose raw errors `soft-dd` adds a fifth, and over 50"] = not np.any(
        ours > np.maximum(1.2 * theirs, theirs + 50)
    )
    counts["evm"] = min([counts["cpe"], *every], key=lambda one: one.evm_db.value)
    excess_db = counts["auto"].evm_db.value - counts["evm"].evm_db.value
    return holds | {"`-n auto` 0.2 dB of EVM behind `cpe` or the best N": excess_db < 0.2}, counts


if __name__ == "__main__":
    tally, links = Counter(), 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        waveform, link = random_link(seed)
        if len(frames := frames_on(waveform, link, 16, seed)) > 3:
            holds, links = compared(frames)[0], links + 1
            tally.update({name: not held for name, held in holds.items()})
            if failed := [name for name, held in holds.items() if not held]:
                print(seed, failed, flush=True)
    print(f"| Of {links} links | Count |\n|---|---|")
    for name, count in tally.items():
        print(f"| {name} | {count} |")
