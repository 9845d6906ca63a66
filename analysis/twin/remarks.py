"""The twin's result in sentences."""

from typing import Any

from analysis.oscillator.measurement import phase_noise_in_words
from analysis.twin.receiver_check import MUCH_BETTER_DB
from analysis.twin.residual import NOTHING_FOUND
from testbed.text.wording import hertz, listed
from testbed.waveform.payload import HELD_OUT, PAYLOAD

_FEW_FRAMES = 4
_EVM_DB = 1.5
_MEASURES = {"raw_ber": "raw BER", "coded_ber": "coded BER", "weighted_evm_db": "EVM"}
_IF_SEEN = {
    "Amplifier memory": ("amplifier_memory_dbc", "distortion {:.1f} dBc"),
    "Unexplained": ("unexplained_distortion_dbc", "distortion {:.1f} dBc"),
    "Carrier drift": ("cfo_drift_hz_per_s", "{:+.3g} Hz/s"),
    "1/f noise": ("flicker_corner_hz", "corner at {:,.0f} Hz"),
    "Clipping": ("clip_level", "at {:.4g}"),
}


PILOTS_ONLY = (
    "Nothing is known of the data, so the fit rests on the pilots. It has L(f) from one "
    "subcarrier spacing up, and counts DC, IQ images, compression and interference as noise."
)


def warnings(result: dict[str, Any]) -> list[str]:
    """Return what limits the comparison, and what a disagreement's residual looks like."""
    frames, found = result["frames"], []
    if not result["held_out"]:
        found.append(
            "Too few frames: the only one was both fitted and compared, so the prediction is "
            "not tested and there is no verdict. Record 20 frames or more."
        )
    elif frames["compared"] < _FEW_FRAMES:
        found.append(
            f"Too few frames for narrow intervals: {frames['fitted']} fitted and "
            f"{frames['compared']} compared. Record 20 frames or more."
        )
    if frames["with_own_channel"]:
        found.append(
            f"The channel changes {result['fit']['channel']['changes']}, so "
            f"{frames['with_own_channel']} compared frames gave the twin their own channel. "
            "Noise and phase noise come from the fitted frames only."
        )
    if unused := result["held_out"] and frames["scored"] - frames["fitted"] - frames["compared"]:
        found.append(
            f"{unused} of {frames['scored']} frames are not compared, because their channel was "
            "not fitted. More effort takes in more of them."
        )
    if (scattered := result["fit"]["scattered_dbc"]) and scattered > -result["fit"]["snr_db"]:
        found.append(
            "Echoes turn more of the transmitter's phase noise into noise than there is additive "
            "noise, so the fitted SNR is uncertain."
        )
    if result["scored_against"] == HELD_OUT:
        found.append(PILOTS_ONLY)
    if frames["simulated_lost"]:
        found.append(
            f"The twin lost {frames['simulated_lost']} of its {frames['simulated']} frames to "
            "sync. They are not in its BER."
        )
    if misses := _evm_misses(result):
        found.append(f"Predicted EVM is more than {_EVM_DB} dB from measured for {listed(misses)}.")
    if (check := result["receiver"]) and check["loss_db"] > MUCH_BETTER_DB:
        found.append(
            f"The receiver falls short on this link: told the true channel and offsets, "
            f"{check['estimator']} would have an EVM of {check['true_channel_evm_db']:.1f} dB, "
            f"which is {check['loss_db']:.1f} dB better. The twin has the same receiver."
        )
    nothing = [NOTHING_FOUND] * bool(_judged(result, "disagrees"))
    return found + ([finding["text"] for finding in result["residual"]] or nothing)


def conclusion(result: dict[str, Any]) -> str:
    """Return the verdicts in a sentence or two, with the measures that settled them."""
    agreeing, disagreeing, open_ = (
        _judged(result, verdict) for verdict in ("agrees", "disagrees", "inconclusive")
    )
    against = result["scored_against"]
    opening = f"The payload is unknown, so EVM is against {against}. " * (against != PAYLOAD)
    if disagreeing:
        causes = sorted(result["residual"], key=lambda finding: finding["replayed"])
        residual = causes[0]["text"] if causes else NOTHING_FOUND
        which = _by_measure(result, disagreeing)
        return f"{opening}The measurement disagrees with its twin for {which}. {residual}"
    if agreeing:
        rest = f" There are too few frames to judge {listed(open_)}." if open_ else ""
        which = _by_measure(result, agreeing)
        return f"{opening}The measurement agrees with its twin for {which}.{rest}"
    worst = max(abs(one["evm_difference_db"]) for one in result["estimators"].values())
    near = f"within {worst + 0.05:.1f} dB of" if worst < _EVM_DB else f"up to {worst:.1f} dB from"
    evm = f" Predicted EVM is {near} measured." * result["held_out"]
    return f"{opening}There are too few frames to judge the twin.{evm}"


def _by_measure(result: dict[str, Any], names: list[str]) -> str:
    groups: dict[str, list[str]] = {}
    for name in names:
        measures = listed(_MEASURES[key] for key in result["estimators"][name]["settled_by"])
        groups.setdefault(measures, []).append(name)
    return "; for ".join(f"{listed(own)}, in {measures}" for measures, own in groups.items())


def fit_in_words(fit: dict[str, Any], front_ends: bool = True) -> dict[str, str]:
    """Return a line about each part of the fitted link, but for `front_ends` that were not."""

    def ends(values: dict[str, float | None], unit: str) -> str:
        seen = [f"{value:.1f} {unit} at the {end}" for end, value in values.items() if value]
        return ", ".join(seen) or "none seen"

    gains, changes = fit["channel"]["gain_db"][0], fit["channel"]["changes"]
    amplifier = fit["amplifier"]
    images = {
        end: fit[key] and fit[key]["image_dbc"]
        for end, key in (("transmitter", "tx_iq"), ("receiver", "rx_iq"))
    }
    lines = {
        "SNR": f"{fit['snr_db']:.1f} dB",
        "Phase noise": phase_noise_in_words(fit["phase_noise"]),
        "Channel": f"{max(gains) - min(gains):.1f} dB from weakest to strongest subcarrier"
        + ("" if changes == "never" else f"; changes {changes}"),
        "Offsets": f"CFO {hertz(fit['cfo_hz'], figures=3)}, SFO {fit['sfo_ppm']:+.1f} ppm",
        "IQ image": ends(images, "dBc"),
        "DC": ends({"transmitter": fit["tx_dc_dbc"], "receiver": fit["rx_dc_dbc"]}, "dBc"),
        "Compression": f"distortion {amplifier['distortion_dbc']:.1f} dBc"
        if amplifier
        else "none seen",
    }
    if not front_ends:
        lines = dict(list(lines.items())[:4])
    skews = {
        end: 1e9 * (fit[key] or {}).get("skew_s", 0)
        for end, key in (("transmitter", "tx_iq"), ("receiver", "rx_iq"))
    }
    lines |= {"I/Q skew": ends(skews, "ns")} if any(skews.values()) else {}
    return lines | {
        title: words.format(fit[key]) for title, (key, words) in _IF_SEEN.items() if fit.get(key)
    }


def _evm_misses(result: dict[str, Any]) -> list[str]:
    """Return the estimators whose EVM is off by more than chance allows, as far as is known."""
    misses = []
    for name, one in result["estimators"].items():
        low, high = one["evm_difference_db_interval"]
        by_chance = low is not None and high is not None and low < 0 < high
        if abs(one["evm_difference_db"]) > _EVM_DB and not by_chance:
            misses.append(name)
    return misses


def _judged(result: dict[str, Any], verdict: str) -> list[str]:
    return [name for name, one in result["estimators"].items() if one["verdict"] == verdict]
