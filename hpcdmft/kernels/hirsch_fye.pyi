import numpy as np

from hpcdmft.arrays import Array, IntArray, RealArray

class Sweeper:
    sign: float
    green: RealArray
    @property
    def accepted(self) -> int: ...
    @property
    def fields(self) -> Array: ...
    def __init__(
        self,
        slices: int,
        pairs: IntArray,
        flip_factors: RealArray,
        classes: IntArray,
        bit_generator: np.random.BitGenerator,
        simd: bool = True,
    ) -> None: ...
    def warm_up(self, sweeps: int) -> None: ...
    def sample(self, sweeps: int, g_tau: RealArray, nn: RealArray, probes: RealArray) -> float: ...
