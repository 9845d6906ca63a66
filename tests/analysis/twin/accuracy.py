"""The figures of docs/twin.md. Run: python -m tests.analysis.twin.accuracy (about 5 minutes)."""

import numpy as np

from tests.analysis.plain_link import locked, locked_dbc_hz, wiener, wiener_dbc_hz
from tests.analysis.twin.cases import BENCH, ECHOES, RATE, SMALL, capture, twin

OSCILLATORS = {
    "free": (wiener(300), lambda f: wiener_dbc_hz(300, f, RATE)),
    "locked": (locked(-75, 1e5), lambda f: locked_dbc_hz(-75, 1e5, f, RATE)),
}


def worst_errors(name, seeds=8):
    phase, truth = OSCILLATORS[name]
    link = {"snr_db": 21, "taps": ECHOES, "cfo_hz": 1e5, "extra_samples": 60, "rx_phase": phase}
    names, rows = ("none", "cpe", "gls", "smoother", "soft-dd"), []
    for seed in range(seeds):
        result = twin(capture(BENCH, 48, seed, **link), names, effort=0.75)
        fit, noise = result["fit"], result["fit"]["phase_noise"]
        offsets, levels = np.array(noise["offsets_hz"]), np.array(noise["level_dbc_hz"])
        clear = truth(offsets) > np.array(noise["floor_dbc_hz"]) + 6
        errors = {n: 1 / one["ratio"] - 1 for n, one in result["estimators"].items()}
        errors["snr_db"] = fit["snr_db"] - 21
        errors["L(f) dB"] = np.abs(levels - truth(offsets))[clear].max()
        if name == "free":
            errors["linewidth"] = fit["linewidth_hz"] / 300 - 1
        rows.append(errors)
    for key in rows[0]:
        values = np.array([row[key] for row in rows])
        print(f"{name:8}{key:10} mean {values.mean():+.3f} worst {np.abs(values).max():.3f}")


def coverage(repeats=200):
    link = {"snr_db": 19, "taps": ECHOES, "rx_phase": wiener(1200)}
    results = [twin(capture(SMALL, 16, seed, **link), effort=0.1) for seed in range(repeats)]
    for name in ("cpe", "gls"):
        each = [result["estimators"][name] for result in results]
        shares = {
            "ratio": np.mean([e["ratio_interval"][0] <= 1 <= e["ratio_interval"][1] for e in each])
        }
        for key in ("raw_ber", "coded_ber"):
            truth = np.mean([one[f"measured_{key}"] for one in each])
            bounds = np.array([one[f"twin_{key}_interval"] for one in each])
            shares[f"twin_{key}"] = np.mean((bounds[:, 0] <= truth) & (truth <= bounds[:, 1]))
        print(name, shares, "disagrees:", sum(one["verdict"] == "disagrees" for one in each))


if __name__ == "__main__":
    for kind in OSCILLATORS:
        worst_errors(kind)
    coverage()
