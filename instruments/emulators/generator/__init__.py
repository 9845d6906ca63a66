"""A SCPI signal generator on 127.0.0.1, whose noise modulation reaches the emulated link."""

from instruments.emulators.generator.device import NOISE_BANDWIDTH_HZ, GeneratorEmulator
from instruments.emulators.generator.models import MODELS

__all__ = ["MODELS", "NOISE_BANDWIDTH_HZ", "GeneratorEmulator"]
