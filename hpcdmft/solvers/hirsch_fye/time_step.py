"""How fine the time grid must be."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

# Bounds on U dtau and on t dtau. The default leaves |Im Sigma| of a correlated metal 1 to 4 % low.
DEFAULT = (0.8, 0.08)
COARSE = (1.5, 0.2)
LARGEST_U_DTAU = 8.0  # beyond this the matrices lose their digits
MOST_SLICES = 4096


@dataclass(frozen=True)
class EnergyScales:
    """The largest interaction, and the root mean square t of the hopping or hybridisation, in eV."""

    u: float
    hopping: float

    def default_slices(self, beta: float) -> int:
        """A multiple of 8, which the kernel likes, and at least 16."""
        return max(16, 8 * math.ceil(self._slices_for(beta, DEFAULT) / 8 - 1e-9))

    def warnings(self, beta: float, slices: int) -> Iterator[str]:
        if self.u > 0 and slices < self._slices_for(beta, COARSE):
            yield (
                f"{slices} slices are coarse (dtau = {beta / slices:.2f}/eV, U dtau = {self.u * beta / slices:.2f}): "
                f"expect a time-step error that the error bars do not show. Use {self.default_slices(beta)} or more."
            )

    def _slices_for(self, beta: float, bounds: tuple[float, float]) -> float:
        return beta * max(self.u / bounds[0], self.hopping / bounds[1])
