"""The search for an energy that gives a number of electrons."""

from collections.abc import Callable
from functools import cache

import numpy as np

from hpcdmft.errors import RunError


def rising_root(excess: Callable[[float], float], start: float, what: str, accuracy: float = 1e-13) -> float:
    """The zero of an excess of electrons that rises with an energy. The search ends within 3000 eV."""
    from scipy.optimize import brentq  # slow to import, and only rank 0 comes here

    @cache
    def settled(energy: float) -> float:
        """Zero within the rounding of the sums, which ends the search."""
        return 0.0 if abs(value := excess(energy)) < accuracy else value

    if settled(start) == 0:
        return start
    direction, near = -np.sign(settled(start)), start
    for step in 0.05 * 4.0 ** np.arange(9):
        far = start + direction * step
        if direction * settled(far) >= 0:
            return brentq(settled, min(near, far), max(near, far), xtol=accuracy)
        near = far
    raise RunError(f"no {what} within 3000 eV gives the requested number of electrons")
