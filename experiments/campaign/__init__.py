"""Campaigns: from a TOML file to a folder of recordings and results."""

from experiments.campaign.addresses import Addresses
from experiments.campaign.operator import Operator
from experiments.campaign.plan import Campaign, load_campaign, shipped_campaigns
from experiments.campaign.runner import run_campaign

__all__ = [
    "Addresses",
    "Campaign",
    "Operator",
    "load_campaign",
    "run_campaign",
    "shipped_campaigns",
]
