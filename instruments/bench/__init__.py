"""A transmitter and a receiver worked together, safely, one capture at a time."""

from instruments.bench.bench import Bench
from instruments.bench.capture import Capture
from instruments.bench.checks import check_settings
from instruments.bench.ends import ReceiverSettings, TransmitterSettings
from instruments.bench.settings import BenchSettings, InjectionSettings
from instruments.bench.stimulus import Tone, capture_samples

__all__ = [
    "Bench",
    "BenchSettings",
    "Capture",
    "InjectionSettings",
    "ReceiverSettings",
    "Tone",
    "TransmitterSettings",
    "capture_samples",
    "check_settings",
]
