"""One open MultiUSRP: who it is, its reference clock, and the only way in which it is called."""

import re
import time
from collections.abc import Callable
from typing import Any

from instruments.notices import Announcer, megahertz
from instruments.radio import ConnectionLost, Identity, RadioError, RadioFault
from instruments.usrp.arguments import check_arguments, join_arguments, opening_lo_hz
from instruments.usrp.binding import load_uhd, uhd_version
from instruments.usrp.families import family_of, opening_notice
from testbed.errors import InputError

STAND_IN_SERIAL = "STANDIN"
_VERSIONS = ("fw_version", "fpga_version", "mpm_sw_version")
_USB_FRAMES = "128"  # Of 2040 samples: 34 ms at 7.68 MS/s, where UHD's 16 hold 4 ms.
_POLL_S = 0.01
_PASSING = re.compile("timeout|timed out|calibration failure", re.IGNORECASE)


class Handle:
    """The only reference to a UHD object. Calling it calls a method, and translates failure.

    UHD lets go of a device when the last reference does, and until then hands the same dead
    device to whoever opens the address again. So no reference may linger in a traceback.
    """

    def __init__(self, target: Any, explain: Callable[[str], RadioError]) -> None:
        self._target = target
        self._explain = explain

    def __call__(self, method: str, *arguments: Any) -> Any:
        if self._target is None:
            raise RadioError("the USRP is closed; open it again")
        try:
            return getattr(self._target, method)(*arguments)
        except Exception as error:  # The binding turns nearly all of UHD's into RuntimeError.
            detail = f"{method}: {_one_line(error)}"
        raise self._explain(detail)

    def succeeds(self, method: str) -> bool:
        """Tell whether a method without arguments can be called."""
        try:
            getattr(self._target, method)()
        except Exception:
            return False
        return True

    def release(self) -> None:
        """Let go of the object."""
        self._target = None


class UsrpDevice:
    """The motherboard. `call` reaches its MultiUSRP."""

    def __init__(self, args: str, clock_source: str | None, lock_timeout_s: float) -> None:
        self.address = args
        self.arguments = _complete(check_arguments(args), clock_source)
        self.lock_timeout_s = lock_timeout_s
        self.uhd = load_uhd()
        self._stand_in = bool(getattr(self.uhd.usrp.MultiUSRP, "is_stand_in", False))
        if self.arguments.get("serial", "").startswith(STAND_IN_SERIAL) and not self._stand_in:
            raise RadioError(
                f"{args} is the address of a stand-in, which exists only inside its own process "
                "and its `with UsrpStandIn()` block"
            )
        self.announce = Announcer()
        if notice := opening_notice(self.arguments):
            self.announce(notice)
        opener = Handle(self.uhd.usrp, self._explain_opening)
        self.call = Handle(opener("MultiUSRP", join_arguments(self.arguments)), self.explain)
        self.model = ""
        self.family = family_of(self.model)
        self.restarts = 0  # How often a new bandwidth has started an AD9371 afresh.
        self._watch_reference = False

    def identify(self) -> Identity:
        """Ask the device who it is."""
        side = "rx" if self.call("get_rx_num_channels") else "tx"
        info = self.call(f"get_usrp_{side}_info", 0)
        self.model = str(info.get("mboard_id", "unknown")).upper()
        self.family = family_of(self.model)
        # The daughterboard of UHD's own simulator gives itself away by this placeholder.
        emulated = self._stand_in or "serial-here" in info.get(f"{side}_serial", "")
        return Identity(
            make="usrp",
            address=self.address,
            model=self.model,
            serial=info.get("mboard_serial", "unknown"),
            firmware=self._firmware(),
            libraries={"uhd": uhd_version(self.uhd)},
            emulated=emulated,
        )

    def select_clock(self) -> None:
        """Select the reference and wait for lock. A B2xx or N2xx ignores the device argument."""
        wanted = self.arguments.get("clock_source")
        if wanted is not None:
            offered = self.call("get_clock_sources", 0)
            if wanted not in offered:
                raise InputError(
                    f"the {self.model} has no clock source {wanted!r}; "
                    f"choose from {', '.join(offered)}"
                )
            self.call("set_clock_source", wanted, 0)
        source = self.call("get_clock_source", 0)
        if wanted not in (None, source):
            raise RadioError(
                f"the {self.model} was told to use its {wanted} reference but stays on {source}; "
                "check that this model supports it"
            )
        self._watch_reference = source != "internal" and "ref_locked" in self.call(
            "get_mboard_sensor_names", 0
        )
        if not wait_until(self.reference_locked, self.lock_timeout_s):
            remedy = (
                "check the cable, frequency and level at REF IN, and lower any noise modulation; "
                "a fitted GPSDO blocks that input on a B200 or B210"
                if source == "external"
                else "check that it is fitted, and give it time to warm up"
            )
            raise RadioError(
                f"the {self.model} did not lock to its {source} reference within "
                f"{self.lock_timeout_s:g} s; {remedy}"
            )

    def reference_locked(self) -> bool:
        """Tell whether the reference is locked; True where there is no sensor to ask."""
        # A sensor value is itself always true.
        return not self._watch_reference or bool(
            self.call("get_mboard_sensor", "ref_locked", 0).to_bool()
        )

    def describe_clock(self) -> dict[str, Any]:
        """Read back the clocks. Choosing a clock source may have changed the time source."""
        return {
            "device_arguments": join_arguments(self.arguments),
            "clock_source": self.call("get_clock_source", 0),
            "time_source": self.call("get_time_source", 0),
            "reference_lock_checked": self._watch_reference,
            "master_clock_hz": self.call("get_master_clock_rate", 0),
        }

    def clock_warnings(self) -> list[str]:
        """Say what about the reference could mislead a measurement."""
        source = self.call("get_clock_source", 0)
        warnings = []
        if source != "internal" and not self._watch_reference:
            warnings.append(f"the {self.model} cannot report lock to its {source} reference")
        if source == "external" and self.model == "E320" and "enable_gps" not in self.arguments:
            warnings.append(
                "the E320's GPSDO adds phase noise beside an external reference; "
                "add enable_gps=0 to the device arguments"
            )
        return warnings

    def explain(self, detail: str) -> RadioError:
        """Tell a refusal from a lost connection, by whether the device still tells the time."""
        if self.call.succeeds("get_time_now"):
            if _PASSING.search(detail):
                return RadioFault("timeout", f"the USRP at {self.address} did not finish {detail}")
            return RadioError(f"the USRP at {self.address} refused {detail}")
        return ConnectionLost(
            f"the USRP at {self.address} no longer answers ({detail}); check its cable and power"
        )

    def _explain_opening(self, detail: str) -> RadioError:
        if "No devices found" in detail:
            return ConnectionLost(
                f"no USRP answers at {self.address}. Check its cable, power and address, and that "
                "no other program holds it. A USB radio also needs UHD's udev rules, and its "
                "images: run uhd_images_downloader"
            )
        text = f"the USRP at {self.address} does not open: {detail}"
        if "claim" in detail:
            return ConnectionLost(f"{text}. Another program holds it, or did a moment ago")
        if _PASSING.search(detail):
            return RadioFault("timeout", text)
        if lo_hz := opening_lo_hz(self.address):
            text += (
                f". While an N310 opens, its LO input needs an unmodulated {megahertz(lo_hz)} "
                "on both daughterboards"
            )
        if self.arguments.get("clock_source") == "external":
            text += ". Check the cable, frequency and level at REF IN"
        return RadioError(text)

    def _firmware(self) -> str:
        tree = Handle(self.call("get_tree"), self.explain)
        try:
            paths = {name: f"/mboards/0/{name}" for name in _VERSIONS}
            found = [
                f"{name.removesuffix('_version')} {tree('access_str', path).get()}"
                for name, path in paths.items()
                if tree("exists", path)
            ]
        finally:
            tree.release()
        return ", ".join(found) or "unknown"


def wait_until(condition: Callable[[], bool], timeout_s: float) -> bool:
    """Poll until `condition` holds, and tell whether it did in time.

    Polls are counted, so that a host that was busy elsewhere does not give up unasked.
    """
    waited_s = 0.0
    while not condition():
        if waited_s >= timeout_s:
            return False
        time.sleep(_POLL_S)
        waited_s += _POLL_S
    return True


def seconds_between(earlier: Any, later: Any) -> float:
    """Subtract two of UHD's times by their parts: a GPS time in one float is too coarse."""
    whole = later.get_full_secs() - earlier.get_full_secs()
    return float(whole + (later.get_frac_secs() - earlier.get_frac_secs()))


def _complete(arguments: dict[str, str], clock_source: str | None) -> dict[str, str]:
    """Add the arguments that must be known before the device starts."""
    if clock_source is not None:
        if not clock_source.isidentifier():
            raise InputError(
                f"{clock_source!r} is no clock source; try internal, external or gpsdo"
            )
        if arguments.setdefault("clock_source", clock_source) != clock_source:
            raise InputError(
                f"the clock source is given as {clock_source}, but as {arguments['clock_source']} "
                "in the device arguments; keep one"
            )
    if arguments.get("clock_source") == "gpsdo":  # An N3xx takes the two only together.
        arguments.setdefault("time_source", "gpsdo")
    if arguments.get("type") == "b200":
        arguments.setdefault("num_send_frames", _USB_FRAMES)
        arguments.setdefault("num_recv_frames", _USB_FRAMES)
    needs_gps = arguments.get("time_source") == "gpsdo"
    if arguments.get("type") == "e3xx" and arguments.get("clock_source") == "external":
        arguments.setdefault("enable_gps", "1" if needs_gps else "0")
    return arguments


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split()) or type(error).__name__
