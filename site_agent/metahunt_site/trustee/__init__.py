"""A trustee holds one of the two masks, and decides which totals are opened."""

from metahunt_site.trustee.offering import Status, offer, status
from metahunt_site.trustee.opening import Opened, Plan, open_totals

__all__ = ["Opened", "Plan", "Status", "offer", "open_totals", "status"]
