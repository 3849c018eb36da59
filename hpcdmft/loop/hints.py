"""The directions in which physics expects a slow mode. The search measures the loop's response along each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.greens.components import Components
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.loop.coordinates import Coordinates

LEAST_DYNAMIC = 1e-3  # a Sigma that is closer than this to a constant has no Mott mode


def slow_directions(
    coordinates: Coordinates, sigmas: Sequence[SelfEnergy], mu: float, exact: bool, charge_is_sharp: bool
) -> list[RealArray]:
    """Return a direction for each order that the input allows, and one for the Mott transition.

    The last leads to the Hartree self-energy, and so adds spectral weight at mu. An `exact` solver is cheap enough to
    have its response to the charge measured too, as has any solver where an attraction makes that mode slow.

    Where the `charge_is_sharp`, a probe that moved any would leave the linear range before it rose above the noise.
    Newton's step for mu then governs those modes, and only the loop's own steps check it.
    """
    embedding, here = coordinates.embedding, coordinates.point(sigmas, mu)
    fields = list(_symmetry_breaking_fields(coordinates))
    attracts = any(impurity.between_spins.min() < -1e-9 for impurity in embedding.layout.impurities)
    if exact or (attracts and not charge_is_sharp):
        fields.append([np.ones(len(levels)) for levels in coordinates.levels])
    directions = []
    for field in fields:
        step = 1e-4 * coordinates.energy / max(np.abs(part).max() for part in field)
        moved = [
            sigma + SelfEnergy.constant(embedding.mesh, step * part) for sigma, part in zip(sigmas, field, strict=True)
        ]
        directions.append(coordinates.point(moved, mu) - here)
    static = [
        replace(
            SelfEnergy.constant(embedding.mesh, s.static.value),
            double_counting=s.double_counting,
            real_axis=s.real_axis * 0.0,
        )
        for s in sigmas
    ]
    mott = coordinates.point(static, mu) - here
    return directions + [mott] * bool(np.linalg.norm(mott) > LEAST_DYNAMIC and not charge_is_sharp)


def _symmetry_breaking_fields(coordinates: Coordinates) -> Iterator[list[RealArray]]:
    """Yield static fields, by impurity and component, on the spins, on the orbitals and between the sites.

    Each is the starting field of that order if there is one. Otherwise it is there only if the flavours differ anyway.
    """
    impurities, spin, orbital = coordinates.embedding.layout.impurities, [], []
    for impurity, levels in zip(impurities, coordinates.levels, strict=True):
        components, pattern = impurity.components, impurity.pattern
        along_axis = components.of_hermitian(np.tensordot(impurity.axis, impurity.pauli, 1))

        on_spins = _part_along(components, along_axis, pattern)
        on_orbitals = pattern - on_spins
        spin.append(on_spins if np.abs(on_spins).max() > 1e-9 else -impurity.blocks.evened(along_axis))
        splitting = levels - _part_along(components, along_axis, levels) - components.trace(levels) / components.size
        orbital.append(on_orbitals if np.abs(on_orbitals).max() > 1e-9 else splitting)
    signs = np.resize([1.0, -1.0], len(impurities))
    charge = [np.full(len(levels), sign - signs.mean()) for levels, sign in zip(coordinates.levels, signs, strict=True)]
    yield from (field for field in (spin, orbital, charge) if max(np.abs(part).max() for part in field) > 1e-9)


def _part_along(components: Components, direction: RealArray, field: RealArray) -> RealArray:
    weights = components.dual(direction)
    return direction * (weights @ field) / max(weights @ direction, 1e-12)
