"""Where mu belongs in a gap, at a fixed number of electrons.

There the count hardly depends on mu, and a search that followed its noise would wander. So mu is held while Sigma
converges. It moves only when the measurements since its last move show, beyond their errors, that it should.
"""

from dataclasses import dataclass, replace

import numpy as np

from hpcdmft.lattice.chemical_potential import is_whole
from hpcdmft.loop.dmft_map import MapOutput
from hpcdmft.loop.gap import EDGE_WEIGHT, MOST_CARRIERS, Gap

DEAD_BAND = 0.02  # of the gap: so near its middle, mu stays
DEAD_ERRORS = 3.0
TIGHT_TOLERANCE = 1e-5  # eV; below it, a solver without noise gets the middle to its tolerance
EDGE_SHARE = 0.9  # of the fitted distance to a band, so as not to overshoot
LONGEST_THERMAL_STEP = 2.0  # times T


@dataclass(frozen=True)
class Measurement:
    """The weighted mean of a quantity over iterations, and its variance, which is infinite while there are no data.

    `jump` is how far the latest value lay from the mean of the earlier ones, beyond its noise.
    """

    value: float = 0.0
    variance: float = np.inf
    jump: float = np.inf

    @property
    def error(self) -> float:
        return float(np.sqrt(self.variance))

    def updated(self, value: float, error: float) -> "Measurement":
        """Add a value. If it contradicts the earlier ones, those belonged to another Sigma, and are forgotten."""
        if np.isinf(self.variance):
            return Measurement(value, error**2)
        if (jump := abs(value - self.value) - 2 * np.hypot(error, self.error)) >= 0:
            return Measurement(value, error**2, float(jump))
        share = self.variance / (self.variance + error**2)
        return Measurement(self.value + share * (value - self.value), share * error**2, 0.0)

    def differs_from(self, wanted: float, dead_band: float = 0.0) -> bool:
        return abs(self.value - wanted) > max(dead_band, DEAD_ERRORS * self.error)

    def is_steady(self, wanted: float) -> bool:
        """Return whether the value has stopped following the last move of mu, as Sigma does for some iterations."""
        return self.jump < abs(self.value - wanted) / 5


@dataclass(frozen=True)
class HeldMu:
    """The measurements since mu last moved: of the gap's `middle` from mu, and of the `carriers` in the cell beyond
    the gap's own electrons. If they say that it `is_misplaced`, it moves once they are steady.

    `stride` limits the next blind step towards a band, or the next fine one to the middle.
    `error` is that of mu, where the count fixes it.
    """

    middle: Measurement = Measurement()
    carriers: Measurement = Measurement()
    stride: float = np.inf
    error: float = 0.0
    is_misplaced: bool = False

    def forgetting(self) -> "HeldMu":
        return HeldMu(stride=self.stride)

    def step(
        self, electrons: float, gap: Gap, output: MapOutput, sites: int, count_error: float, tolerance: float
    ) -> tuple[float | None, "HeldMu"]:
        """Return how far to move mu, or None if the search is to find it; and what to remember.

        `count_error` is that of the solution so far, with the loop's amplification of the noise.
        """
        wanted, temperature = electrons - gap.electrons, 1 / output.local.total.mesh.beta
        is_doped = not is_whole(electrons) or round(wanted) != 0
        if gap.is_deep and not is_doped:
            middle = self.middle.updated(gap.edges.middle, gap.edges.noise)
            is_off = middle.differs_from(0.0, DEAD_BAND * gap.edges.size)
            # Finer moves go on only while each halves the last, which the rounding of the fit ends.
            is_off |= (
                not middle.variance and tolerance < TIGHT_TOLERANCE and tolerance < abs(middle.value) < self.stride
            )
            if is_off and middle.is_steady(0.0):
                stride = abs(middle.value) / 2 if abs(middle.value) < DEAD_BAND * gap.edges.size else np.inf
                return gap.limited(middle.value), HeldMu(stride=stride, is_misplaced=True)
            return 0.0, replace(self, middle=middle, error=0.0, is_misplaced=is_off)

        # Dilute carriers lie T ln(1 / carriers) from their band. Until some appear, the count shows no slope.
        count, noise = float(output.electrons.value) - gap.electrons, float(output.electrons.error)
        edge = gap.edges.above if wanted > 0 else gap.edges.below
        if abs(wanted) > MOST_CARRIERS * sites:  # enough for the search to count, once half of them have appeared
            way = min(EDGE_SHARE * edge + temperature * np.log(min(abs(wanted) / EDGE_WEIGHT, 1.0)), self.stride)
            if count / wanted < 0.5 and way > temperature:
                return gap.limited(np.sign(wanted) * way), replace(self.forgetting(), is_misplaced=True)
            return None, HeldMu(stride=self.stride if count / wanted < 0.5 else min(self.stride, max(way, 0.0) / 2))
        carriers = self.carriers.updated(count, noise)
        is_off, is_steady = carriers.differs_from(wanted), carriers.is_steady(wanted)
        if is_doped:
            way = min(EDGE_SHARE * edge + temperature * np.log(abs(wanted)), self.stride)
            is_blind = np.isinf(self.stride) or (is_off and is_steady and carriers.value / wanted < 0.2)
            if is_blind and way > LONGEST_THERMAL_STEP * temperature:
                return float(np.sign(wanted) * way), HeldMu(stride=way / 2, is_misplaced=True)
        if not noise:
            return None, replace(self, carriers=carriers, is_misplaced=False)

        # With n thermal carriers the count is n sinh((mu - middle) / T).
        thermal = max(gap.thermal_carriers, noise)
        step = np.arcsinh(wanted / thermal) - np.arcsinh(carriers.value / thermal)
        if is_off and is_steady:
            step = temperature * np.clip(step, -LONGEST_THERMAL_STEP, LONGEST_THERMAL_STEP)
            return float(step), replace(self.forgetting(), error=abs(float(step)), is_misplaced=True)
        error = temperature * np.hypot(max(carriers.error, count_error) / np.hypot(thermal, wanted), step)
        return 0.0, replace(self, carriers=carriers, error=float(error), is_misplaced=is_off)
