"""Refuses what would not fit in the machine, before it is allocated."""

import os

from hpcdmft.errors import InputError


def require_memory(needed: float, what: str, cure: str) -> None:
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > installed:
        raise InputError(
            f"{what} needs about {needed / 1e9:.0f} GB on one rank, and the machine has {installed / 1e9:.0f} GB. "
            f"{cure}"
        )
