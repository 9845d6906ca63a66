"""Keeping radios open, and reaching them again when their connection is lost."""

import time
from collections.abc import Callable
from contextlib import suppress

from instruments.bench.ends import RadioSpec
from instruments.radio import Identity, Radio, RadioError

_PAUSE_S = 0.25


class Station:
    """One radio of the bench. Opening a radio silences it, so reconnecting does too.

    `opener` opens the device, each time.
    """

    def __init__(
        self,
        device: RadioSpec,
        opener: Callable[[RadioSpec], Radio],
        transmits: bool,
        reconnect_s: float,
    ) -> None:
        self._device, self._transmits, self._reconnect_s = device, transmits, reconnect_s
        self._opener = opener
        self._radio: Radio | None = opener(device)
        self.identity: Identity = self._radio.identity

    @property
    def radio(self) -> Radio:
        """The open driver."""
        return self._radio or self._reconnect(self._reconnect_s)

    def silence(self) -> RadioError | None:
        """Silence the radio, through a new connection if need be. Return why one was needed."""
        if self._radio is None:
            return None  # That it cannot be reached has been reported.
        try:
            self._radio.silence()
        except RadioError as error:
            self._drop()
            self._reconnect(self._reconnect_s)
            return error
        return None

    def close(self) -> None:
        """Silence the radio, restore what was borrowed and let go of it."""
        if self._radio is None:
            with suppress(RadioError):  # As above, but it may have come back since.
                self._reconnect(0)
        if self._radio is None:
            return
        try:
            self._radio.close()
        except RadioError:
            self._drop()
            self._reconnect(self._reconnect_s).close()
        finally:
            self._radio = None

    def _drop(self) -> None:
        radio, self._radio = self._radio, None
        if radio is not None:
            with suppress(RadioError):
                radio.close()

    def _reconnect(self, patience_s: float) -> Radio:
        deadline = time.monotonic() + patience_s
        while self._radio is None:
            try:
                self._radio = self._opener(self._device)
            except RadioError as error:
                if time.monotonic() >= deadline:
                    raise self._lost(str(error)) from None
                time.sleep(_PAUSE_S)
        if (serial := self._radio.identity.serial) != self.identity.serial:
            self._drop()
            raise self._lost(f"another radio, {serial}, now has its address")
        return self._radio

    def _lost(self, reason: str) -> RadioError:
        text = f"lost the {self.identity.make} at {self.identity.address}, and it did not come back"
        if self._transmits:
            text += ". IT MAY STILL BE TRANSMITTING: cut its power"
        elif borrowed := self._device.settings.borrowed():
            text += f". Cut its power to restore its {' and '.join(borrowed)}"
        return RadioError(f"{text}. The last attempt: {reason}")
