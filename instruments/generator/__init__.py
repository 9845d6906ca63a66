"""A SCPI signal generator as a radio's reference or LO. Importing this does not import pyvisa."""

from instruments.generator.connection import GeneratorError
from instruments.generator.driver import Generator
from instruments.generator.libraries import load_visa
from instruments.generator.settings import Commands, GeneratorSettings

__all__ = ["Commands", "Generator", "GeneratorError", "GeneratorSettings", "load_visa"]
