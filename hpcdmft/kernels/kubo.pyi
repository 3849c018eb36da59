from hpcdmft.arrays import ComplexArray, RealArray

def transport_sums(
    hamiltonians: ComplexArray, overlaps: ComplexArray, z: ComplexArray, sigma: ComplexArray
) -> RealArray: ...
