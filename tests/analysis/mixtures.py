"""Random mixtures of a bench's faults, against what `process` and `twin` say of them.

`python -m tests.analysis.mixtures 1000 1300` prints the manual's table from those seeds.
"""

import sys
from collections import Counter
from dataclasses import replace
from multiprocessing import Pool

import numpy as np

from analysis.scoring import Options
from analysis.scoring.processing import process_recording
from analysis.twin import make_twin
from testbed.waveform import load_waveform
from tests.bench_link import LEAD, RATE, Conditions, genie, low_pass, received

FRAMES = 48
# What `Conditions` loses when each row of the twin's budget is really removed.
REMOVED = {
    "noise": {"snr_db": 200},
    "1/f noise": {"corner_hz": 0},
    "phase noise": {"linewidth_hz": 0},
    "IQ imbalance": {"tx_skew_s": 0, "rx_skew_s": 0, "rx_image": 0},
    "compression": {"backoff_db": None},
    "multipath": {"paths": ((0, 1),), "cutoff_hz": 0},
    "change within frames": {"doppler_hz": 0, "gain_step_db": 0},
    "bursts": {"bursts": ()},
}


def mixture(seed):
    """Return a waveform and its conditions."""
    rng = np.random.default_rng([seed, 13])
    modulation = str(rng.choice(["16qam", "64qam"]))
    waveform = load_waveform("bench", symbols=24, modulation=modulation, payload_seed=seed)
    snr_db = rng.uniform(13, 20) + 6 * (modulation == "64qam") + 12 * (rng.random() < 0.25)

    def turned(size):
        return size * np.exp(2j * np.pi * rng.random())

    def near(size):
        return rng.uniform(0.3, 1) * size

    def signed(size):
        return near(size) * rng.choice([-1, 1])

    length = len(waveform.samples)
    choices = [
        (0.75, {"cfo_hz": signed(90e3)}),
        (0.4, {"sfo_ppm": signed(60)}),
        (0.15, {"drift_hz_per_s": signed(3000)}),
        (0.7, {"linewidth_hz": near(250), "oscillator_at_tx": rng.random() < 0.3}),
        (0.3, {"loop_hz": near(60e3)}),
        (0.35, {"paths": ((0, 1), (near(14), turned(near(0.5))), (int(near(25)), turned(0.15)))}),
        (0.15, {"paths": ((0, 1), (int(rng.integers(42, 130)), turned(near(0.25))))}),
        (0.2, {"doppler_hz": rng.uniform(5, 200), "steady_share": rng.choice([0, 0.8])}),
        (0.35, {"cutoff_hz": rng.uniform(3.0e6, 3.5e6)}),
        (0.15, {"tx_skew_s": signed(12e-9)}),
        (0.2, {"rx_skew_s": signed(20e-9)}),
        (0.2, {"rx_image": turned(near(0.06)), "rx_dc": turned(near(0.2))}),
        (0.25, {"backoff_db": rng.uniform(2, 9), "memory": rng.choice([0, near(0.8)])}),
        (0.15, {"corner_hz": near(150e3)}),
        (0.1, {"gain_step_db": signed(6)}),
        (0.12, {"bursts": (int(near(40)), int(near(1500)), rng.uniform(-8, 6))}),
        (
            0.12,
            {
                "lost": (
                    int(rng.integers(3 * length, 40 * length)),
                    int(10 ** rng.uniform(0.5, 3.5)),
                )
            },
        ),
    ]
    kept = [keys for chance, keys in choices if rng.random() < chance]
    return waveform, Conditions(snr_db, **{k: v for keys in kept for k, v in keys.items()})


def examined(seed, effort=0.3):
    """Return each check's outcome: true, false, "warned" or None where it does not apply."""
    waveform, c = mixture(seed)
    layout, options = waveform.format, Options(("cpe", "gls"))
    heard, on_time = received(waveform.samples, layout.occupancy, FRAMES, c, seed)
    score = process_recording(heard, waveform, options)
    twin = make_twin([heard], waveform, options, scores=[score], effort=effort, seed=seed)
    return _of_process(waveform, c, score, on_time) | _of_twin(waveform, c, seed, twin), twin


def _of_process(waveform, c, score, on_time):
    layout, said = waveform.format, " ".join(score.warnings)
    length, (at, lost) = layout.frame_length, c.lost or (np.inf, 0)
    starts = np.array([frame.start_sample for frame in score.frames])
    numbers = np.rint((starts + lost * (starts > at - 40) - LEAD) / length).astype(int)
    levels = round(2 ** (waveform.payload.constellation.bits_per_symbol / 2))
    plain = genie(on_time, waveform.samples, FRAMES, 512, 36, layout.pilot_bins[0], levels)
    errors, theirs = score.counts["cpe"].total("raw_bit_errors"), plain[numbers].sum()
    hit = [f for f in score.unscored if -length - 50 < f.start_sample - at < 50 + lost]
    snr_db = true_snr_db(waveform, c)
    # Whatever spoils the known symbols, but for phase noise, is defined to count in the SNR.
    distorted = c.backoff_db or c.tx_skew_s or c.rx_skew_s or c.rx_image or c.corner_hz
    distorted = distorted or max(delay for delay, _ in c.paths) > 36
    distorted = distorted or (c.oscillator_at_tx and (len(c.paths) > 1 or c.cutoff_hz))
    return {
        "every frame counted": len(score.frames) + score.missed_frames == FRAMES,
        "set aside only for a loss": len(hit) == len(score.unscored),
        "a loss is seen": score.missed_frames > 0 if c.lost else None,
        "BER within 1.1 of the genie's": bool(errors <= 1.1 * theirs + 3 * np.sqrt(theirs) + 3),
        "SNR within 0.5 dB": None
        if distorted
        else bool(abs(score.snr_db - snr_db) < 0.5) or ("channel changes" in said and "warned"),
    }


def true_snr_db(waveform, c, signal_dbfs=None):
    """Return the SNR on the used subcarriers, which the filters and the paths shape.

    A few fades do not have the mean power. Given what they had, this is a test of the noise alone.
    """
    f = waveform.format.used_bins * RATE / 512
    paths = sum(gain * np.exp(-2j * np.pi * f * delay / RATE) for delay, gain in c.paths)
    gains = 1 if c.doppler_hz else abs(paths) ** 2 / sum(abs(gain) ** 2 for _, gain in c.paths)
    at_tx, at_rx = (
        abs(low_pass(c.cutoff_hz)(f + o)) ** 2 if c.cutoff_hz else 1 + 0 * f for o in (0, c.cfo_hz)
    )
    at_tx = at_tx if c.backoff_db is None else at_tx / at_tx.mean()
    signal = np.mean(gains * at_tx * at_rx)
    if c.doppler_hz and signal_dbfs is not None and not c.gain_step_db:
        signal = 100 * 10 ** (signal_dbfs / 10)
    return c.snr_db + 10 * np.log10(signal / np.mean(at_rx))


def _of_twin(waveform, c, seed, twin):
    one, kinds = twin["estimators"]["gls"], {found["kind"] for found in twin["residual"]}
    named = ("bursts" in kinds and c.bursts) or (
        "drift" in kinds and (c.doppler_hz or c.gain_step_db)
    )
    low, high = one["ratio_interval"]
    enough, covered = one["measured_raw_bit_errors"] > 1000, not c.bursts
    miss_db = one["measured_weighted_evm_db"] - one["twin_weighted_evm_db"]
    fit, share = twin["fit"], twin["fit"]["phase_noise"]["tx_share"]
    said = " ".join(twin["warnings"])
    snr_right = abs(fit["snr_db"] - true_snr_db(waveform, c, fit["signal_dbfs"])) < 0.5
    return {
        "twin: BER within 10%": abs(1 / one["ratio"] - 1) < 0.1 if enough and covered else None,
        "twin: EVM within 0.3 dB": abs(miss_db) < 0.3 if covered else None,
        "twin: BER's interval holds": low <= 1 <= (high or np.inf) or (bool(named) and "warned"),
        "twin: no false agreement": one["verdict"] != "agrees" or abs(miss_db) < 0.5,
        "twin: SNR within 0.5 dB": None
        if c.corner_hz
        else bool(snr_right) or (bool(named or "SNR is uncertain" in said) and "warned"),
        "twin: bursts named": ("bursts" in kinds) if c.bursts else None,
        "twin: no false bursts": None
        if c.bursts
        else "bursts" not in kinds or ("no interference" in said and "warned"),
        "twin: which end": None if share is None else abs(share - c.oscillator_at_tx) < 0.3,
        "twin: budget's largest item": _names_the_cause(waveform, c, seed, twin)
        if covered
        else None,
    }


def _names_the_cause(waveform, c, seed, twin):
    """Say whether really removing the budget's largest item gains within 0.3 dB of the most."""
    rows = {row["removed"]: row["estimators"]["gls"]["weighted_evm_db"] for row in twin["budget"]}
    largest = min(rows, key=rows.get)
    if largest in ("amplifier memory", "unexplained distortion"):
        largest = "compression"
    levels, base = {}, replace(c, lost=(), sfo_ppm=0)
    for name, changes in REMOVED.items():
        if (without := replace(base, **changes)) != base:
            heard = received(waveform.samples, waveform.format.occupancy, 10, without, seed)[0]
            score = process_recording(heard, waveform, Options(("gls",)))
            levels[name] = score.counts["gls"].weighted_evm_db.value
    return bool(levels.get(largest, np.inf) < min(levels.values()) + 0.3)


def _outcomes(seed):
    return examined(seed)[0]


if __name__ == "__main__":
    seeds, tally = range(int(sys.argv[1]), int(sys.argv[2])), {}
    with Pool(int(sys.argv[3]) if sys.argv[3:] else None) as pool:
        for seed, outcomes in zip(seeds, pool.imap(_outcomes, seeds), strict=True):
            if failed := [name for name, outcome in outcomes.items() if outcome is False]:
                print(seed, failed, flush=True)
            for name, outcome in outcomes.items():
                tally.setdefault(name, Counter())[outcome] += 1
    print("| Check | Right | Warned | Missed |\n|---|---|---|---|")
    for name, counts in tally.items():
        print(f"| {name} | {counts[True]} | {counts['warned']} | {counts[False]} |")
