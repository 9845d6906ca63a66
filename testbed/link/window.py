"""The stretch of time that one call of `propagate` works on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Reals


@dataclass(frozen=True)
class Window:
    """`count` received samples, and a `margin` on each side for filters to settle in.

    Received sample n lies at `start` + n `step` among the sent ones.
    """

    start: float
    step: float
    count: int
    margin: int
    rate_hz: float

    @property
    def size(self) -> int:
        """The number of samples, with the margins."""
        return self.count + 2 * self.margin

    @property
    def ticks(self) -> Reals:
        """Each sample's time in the receiver's samples since the first was sent, shape (size,)."""
        return np.arange(-self.margin, self.count + self.margin) + self.start / self.step

    @property
    def positions(self) -> Reals:
        """Each sample's place among the sent ones, shape (size,)."""
        return self.ticks * self.step

    def widened(self, draw: NDArray[Any]) -> NDArray[Any]:
        """Mirror a random `draw` into the margins, so that having them changes no draw."""
        return np.pad(draw, self.margin, "reflect") if self.margin else draw

    def trimmed(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the `count` values that follow the first margin."""
        return values[self.margin :][: self.count]
