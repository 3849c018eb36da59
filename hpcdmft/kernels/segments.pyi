from collections.abc import Sequence

import numpy as np

from hpcdmft.arrays import IntArray, RealArray

class SegmentSweeper:
    tried: int
    accepted: int
    typical_order: float
    sign: float
    timeline: tuple[RealArray, IntArray]
    operators: list[RealArray]
    inverse_matrices: list[RealArray]
    def __init__(
        self,
        beta: float,
        energies: RealArray,
        spins: RealArray,
        potentials: RealArray,
        hybridisations: RealArray,
        classes: IntArray,
        scale: float,
        effort: float,
        shares: Sequence[float],
        bit_generator: np.random.BitGenerator,
    ) -> None: ...
    def load(
        self,
        times: RealArray,
        states: IntArray,
        operators: Sequence[RealArray],
        inverses: Sequence[RealArray],
        sign: float,
    ) -> None: ...
    def warm_up(self, sweeps: int) -> None: ...
    def sample(
        self, sweeps: int, green: RealArray, states: RealArray, orders: RealArray, spin: RealArray, probes: RealArray
    ) -> float: ...
