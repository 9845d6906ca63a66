"""A stand-in for a USRP, with the link model and faults behind it. It needs UHD's binding."""

from instruments.emulators.usrp.hardware import FAULTS, Feed
from instruments.emulators.usrp.models import MODELS
from instruments.emulators.usrp.stand_in import UsrpStandIn

__all__ = ["FAULTS", "MODELS", "Feed", "UsrpStandIn"]
