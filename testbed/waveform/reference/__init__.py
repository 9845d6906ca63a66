"""Someone else's waveform, worked out from its transmitted IQ."""

from testbed.waveform.reference.waveform import read_reference, stored_reference

__all__ = ["read_reference", "stored_reference"]
