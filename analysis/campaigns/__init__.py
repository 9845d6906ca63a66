"""A campaign's folder: reading it, scoring its recordings and writing its table. No radio."""

from analysis.campaigns.folder import (
    FORMAT_VERSION,
    CampaignFolder,
    Point,
    is_campaign,
    open_campaign,
)
from analysis.campaigns.reprocessing import reprocess
from analysis.campaigns.results import PointResult, read_results
from analysis.campaigns.table import write_results

__all__ = [
    "FORMAT_VERSION",
    "CampaignFolder",
    "Point",
    "PointResult",
    "is_campaign",
    "open_campaign",
    "read_results",
    "reprocess",
    "write_results",
]
