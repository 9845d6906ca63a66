"""The parts of the transmitter and of the receiver, in the order in which they act."""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Complexes, energy
from testbed.errors import InputError
from testbed.link.filtering import TAIL_SAMPLES, fade_ends, filtered, reach_of
from testbed.link.filters import Filter
from testbed.link.frontend import IqImbalance
from testbed.link.model import Link


@dataclass(frozen=True)
class Transmitted:
    """N samples after the transmitter. A burst may ring for `lead` samples beyond each end."""

    radiated: Complexes  # (lead + N + lead,)
    wanted: Complexes  # The same, without image, DC and amplifier
    lead: int

    def plus(self, distortion: Complexes) -> Complexes:
        """Return what is radiated with `distortion` (N,) added."""
        if distortion.size != (size := self.radiated.size - 2 * self.lead):
            raise InputError(f"The distortion has {distortion.size} samples, but {size} are sent.")
        return self.radiated + np.pad(distortion, self.lead)


def transmit(
    link: Link, sent: Complexes, rate_hz: float, signal_power: float, cyclic: bool
) -> Transmitted:
    """The amplifier ignores phase, so it can act once on a loop, ahead of the oscillator."""
    lead = 0 if cyclic else _margin(link.tx_filter, link.tx_iq, rate_hz)
    samples = np.pad(sent, lead) if lead else sent
    if link.tx_filter:
        samples = filtered(samples, link.tx_filter, rate_hz, lead)
        signal_power *= energy(samples) / (energy(sent) or 1)
    wanted = samples
    if link.tx_iq:
        samples = link.tx_iq.apply(samples, rate_hz, cyclic)
        if link.tx_iq.skew_s:
            wanted = filtered(wanted, link.tx_iq.wanted_response, rate_hz, lead)
    if link.tx_dc:
        samples = samples.copy()
        samples[lead:][: sent.size] += np.complex64(link.tx_dc)
    if link.amplifier:
        samples = link.amplifier.apply(samples, signal_power, rate_hz, cyclic)
    return Transmitted(samples, wanted, lead)


def receiver_margin(link: Link, rate_hz: float) -> int:
    """Return how many samples `baseband` spoils at each end."""
    return _margin(link.rx_filter, link.rx_iq, rate_hz)


def baseband(link: Link, samples: Complexes, rate_hz: float) -> Complexes:
    """Apply the receiver's filter and IQ imbalance to `samples`, which include its margins."""
    if samples.size and receiver_margin(link, rate_hz):
        fade_ends(samples, TAIL_SAMPLES)
    if link.rx_filter:
        samples = filtered(samples, link.rx_filter, rate_hz, TAIL_SAMPLES)
    return link.rx_iq.apply(samples, rate_hz) if link.rx_iq else samples


def digitise(link: Link, samples: Complexes) -> Complexes:
    """Apply the receiver's DC and its converter."""
    if link.rx_dc:
        samples += np.complex64(link.rx_dc)
    return link.converter.apply(samples) if link.converter else samples


def _margin(response: Filter | None, iq: IqImbalance | None, rate_hz: float) -> int:
    reach = reach_of(response, rate_hz) + (iq.reach_samples(rate_hz) if iq else 0)
    return reach + TAIL_SAMPLES if reach else 0
