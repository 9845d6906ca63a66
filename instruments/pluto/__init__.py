"""The ADALM-Pluto, through pyadi-iio and libiio. Neither is imported until a radio is opened."""

from instruments.pluto.driver import MAX_SAMPLES, TX_GAIN_DB, Pluto, check_tuning
from instruments.pluto.library import check_uri, library_versions, load_adi

__all__ = [
    "MAX_SAMPLES",
    "TX_GAIN_DB",
    "Pluto",
    "check_tuning",
    "check_uri",
    "library_versions",
    "load_adi",
]
