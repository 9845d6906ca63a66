"""What the standards' waveforms share: each is a function from its keys to a resource grid."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

from testbed.errors import blaming
from testbed.text import validate
from testbed.waveform.format import FrameFormat
from testbed.waveform.frame import DESCRIPTION_VERSION
from testbed.waveform.generated import SeededWaveform
from testbed.waveform.settings import SeededSettings


class StandardWaveform(SeededWaveform):
    """A standard's frame around random, uncoded data."""

    preset: ClassVar[str]
    keys: ClassVar[type[SeededSettings]]

    @staticmethod
    @abstractmethod
    def format_for(settings: Any) -> FrameFormat:
        """Return the grid that the keys describe."""

    @classmethod
    def build(cls, name: str, keys: dict[str, Any], source: object) -> Self:
        """Build the waveform that TOML `keys` describe; errors name `source`."""
        settings = validate(cls.keys, keys, source)
        with blaming(source):
            return cls.of(name, cls.format_for(settings), settings)

    def with_settings(self, **changes: Any) -> Self:
        kept = self.settings.model_dump(exclude_none=True, exclude={key.lower() for key in changes})
        return self.build(self.name, kept | changes, f"waveform {self.name}")

    def describe(self) -> dict[str, Any]:
        settings = self.settings.model_dump(exclude_none=True)
        return {
            "version": DESCRIPTION_VERSION,
            "name": self.name,
            "preset": self.preset,
            "settings": settings,
        }
