"""The segment kernel against its twin."""

from dataclasses import replace

import numpy as np
import pytest

from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import pole_in_time
from hpcdmft.solvers.ct_hyb import analysis
from hpcdmft.solvers.ct_hyb.basis import CompactBasis
from hpcdmft.solvers.ct_hyb.solver import segment_problem
from tests.support.models import impurity, reference_impurity
from tests.twins import segments as twin

SPLIT = reference_impurity("two_orbitals_split")


def warm(sampled, sweeps=200):
    chain = sampled.start_chain(np.random.SeedSequence(1), None)
    chain.warm_up(sweeps)
    return chain


@pytest.mark.parametrize("sweeps", [201, 230, 260])
def test_one_measurement_equals_the_twins(sweeps):
    sampled = segment_problem(SPLIT)
    chain, bins = warm(sampled, sweeps), np.zeros(3, sampled.record_type)
    chain.sample(1, bins[:1].reshape(()))
    times, states = chain.configuration[:, 0], chain.configuration[:, 1].astype(int)
    sums = np.array([twin.green_sums(sampled.action, times, states, f, sampled.basis.steps) for f in range(4)])
    np.testing.assert_allclose(bins["green"][0], sampled.basis.projection @ (sums[::2] + sums[1::2]), atol=1e-8)
    np.testing.assert_allclose(
        bins["states"][0], np.bincount(states, np.diff(times, append=SPLIT.mesh.beta), 16), atol=1e-12
    )
    bins[1:] = bins[0]
    found = analysis._statistics(SPLIT, bins, Estimate.exact(np.ones(16)), np.zeros((1, 4, 4))).spin_correlation.value
    lags = np.linspace(0, SPLIT.mesh.beta, 9)
    np.testing.assert_allclose(found[::16], twin.spin_correlation(times, states, 4, SPLIT.mesh.beta, lags), atol=1e-3)


def test_updates_keep_the_inverse_and_the_sign_also_where_weights_are_negative():
    sampled = segment_problem(SPLIT)
    bent = sampled.action.hybridisations * (1 + 2 * np.cos(np.linspace(0, 20, sampled.action.hybridisations.shape[1])))
    sampled, signs = replace(sampled, action=replace(sampled.action, hybridisations=bent)), []
    sweeper = warm(sampled)._sweeper
    for _ in range(100):
        sweeper.warm_up(3)
        signs.append(sweeper.sign)
        assert sweeper.sign == sampled.action.weight(*sweeper.timeline)[0]
        for flavour, (operators, inverse) in enumerate(zip(sweeper.operators, sweeper.inverse_matrices, strict=True)):
            np.testing.assert_allclose(
                inverse @ sampled.action.matrix(flavour, operators), np.eye(len(inverse)), atol=1e-7
            )
    assert set(signs) == {1, -1}


def test_arrays_grow_with_the_order():
    energies = np.tile(np.linspace(-2, 2, 9), (2, 1))
    chain = warm(segment_problem(impurity(100.0, 1 - np.eye(2), [-0.5] * 2, energies, 0 * energies + 0.5, 2000)), 1)
    chain._sweeper.warm_up(100)
    assert len(chain.configuration) > 130 and chain.recompute() < 1e-6


def test_path_does_not_depend_on_how_the_sweeps_are_cut():
    sampled = segment_problem(SPLIT)
    whole, pieces = warm(sampled, 2500), warm(sampled, 7)
    pieces.warm_up(2493)
    np.testing.assert_array_equal(whole.configuration, pieces.configuration)


def test_compact_basis_recovers_poles_from_coarse_bins():
    basis, energies = CompactBasis.of(40.0, 4.0, 32.0), np.array([-3.1, 0.02, 0.7, 6.0])
    tau, z = np.linspace(0, 40, 40 * basis.steps + 1), 1j * np.pi / 40 * np.arange(1, 600, 2)[:, None]
    functions = np.array([np.interp(tau, tau[::40], row) for row in basis.projection])
    data = np.trapezoid(functions * pole_in_time(energies, tau[:, None], 40.0).mean(axis=1), tau)
    values = np.append(data, [1.0, energies.mean()])
    residues = basis.residues(values, np.full(len(values), 1e-6))
    np.testing.assert_allclose(1 / (z - basis.energies) @ residues, (1 / (z - energies)).mean(axis=1), atol=2e-5)
