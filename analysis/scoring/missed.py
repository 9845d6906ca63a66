"""What the frames that were lost or set aside do to the error rates."""

from typing import Any

from analysis.scoring.counts import Counts, errored_frames


def with_missed(counts: Counts, missed: int, frames: int, in_error: int) -> dict[str, Any]:
    """Return the rates over `frames` that were scored and those `missed`; None if unknown.

    A missed frame is a frame error. Its bits may have been all right, or half of them wrong.
    """
    rates: dict[str, Any] = dict.fromkeys(("frame_error_rate", "raw_ber_range", "coded_ber_range"))
    if not frames:
        return rates | {"frame_error_rate": 1.0 if missed else None}
    if counts.raw_ber is None:
        return rates
    share = missed / (frames + missed)
    rates["frame_error_rate"] = (in_error + missed) / (frames + missed)
    for key, found in (("raw_ber_range", counts.raw_ber), ("coded_ber_range", counts.coded_ber)):
        if found is not None:
            rates[key] = [found.value * (1 - share), found.value * (1 - share) + share / 2]
    return rates


def with_missed_in_words(name: str, counts: Counts, missed: int) -> str:
    """Return a sentence on one capture, whose `counts` have a row a frame."""
    rates = with_missed(counts, missed, len(counts), errored_frames(counts))
    low, high = rates["raw_ber_range"]
    return (
        f"Counting the {missed} of {len(counts) + missed} frames that were not scored, {name} has "
        f"a frame error rate of {rates['frame_error_rate']:.3g}, and its raw BER could be anywhere "
        f"from {low:.2g} to {high:.2g}."
    )
