"""USRP radios, through UHD's Python binding. Importing this package does not import UHD."""

from instruments.usrp.arguments import check_arguments
from instruments.usrp.binding import load_uhd, uhd_version
from instruments.usrp.driver import Usrp

__all__ = ["Usrp", "check_arguments", "load_uhd", "uhd_version"]
