"""The sweep against its twin, and against the exact sum over all fields."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from scipy.linalg import expm

from hpcdmft.greens.estimate import Estimate
from hpcdmft.impurity.interaction import kanamori
from hpcdmft.kernels.hirsch_fye import Sweeper
from hpcdmft.solvers.hirsch_fye import chain as chain_module
from hpcdmft.solvers.hirsch_fye.action import SlicedAction, hartree_shift
from hpcdmft.solvers.hirsch_fye.chain import HirschFyeProblem
from tests.support.models import deviation, impurity, reference_impurity
from tests.twins import hirsch_fye as twin

# Repulsive, attractive and absent pairs. Exchanging the orbitals keeps U, and changes the bath.
MIXED_U = np.array([[0, 2.0, -0.8, 0], [2.0, 0, 0, -0.8], [-0.8, 0, 0, 2.0], [0, -0.8, 2.0, 0]])
MIXED_BATH = ([-0.9, -0.5, -0.3, -0.7], [[0.3], [-0.2], [0.5], [0.1]], [[0.6], [0.5], [0.7], [0.4]])


def mixed(beta=2.0):
    return impurity(beta, MIXED_U, *MIXED_BATH, frequencies=2000)


def discretised(problem, slices):
    return SlicedAction.discretise(problem, slices, hartree_shift(problem))


def sum_over_fields(action):
    """The average sign, g(tau) and <n n>, from every configuration."""
    count = action.slices * len(action.pairs)
    configurations = (np.arange(2**count)[:, None] >> np.arange(count) & 1).reshape(
        -1, action.slices, len(action.pairs)
    )
    greens, signs = map(np.array, zip(*map(action.green, configurations), strict=True))
    weights = signs * np.exp([action.log_weight(fields, np.arange(action.flavours)) for fields in configurations])
    g_tau, nn = (np.tensordot(weights, x, 1) / weights.sum() for x in twin.measure(greens))
    return weights.sum() / np.abs(weights).sum(), g_tau, nn


def sampled_bins(problem, bins=64, sweeps=500):
    chain = problem.start_chain(np.random.SeedSequence(1), None)
    chain.warm_up(200)
    records = np.zeros(bins, problem.record_type)
    for index in range(bins):
        chain.sample(sweeps, records[index : index + 1].reshape(()))
    return records


@pytest.mark.parametrize("simd", [True, False])
@pytest.mark.parametrize("slices", [2, 5, 8, 13, 24, 40, 67, 88, 101])
def test_blocked_sweep_follows_the_textbook_one(slices, simd):
    action = discretised(mixed(), slices)
    sweeper = Sweeper(slices, action.pairs, action.flip_factors, [0, 1, 2, 3], np.random.SFC64(7), simd)
    fields = np.random.default_rng(2).integers(2, size=sweeper.fields.shape)
    green, sign = action.green(fields)
    sweeper.fields[:], sweeper.green, sweeper.sign = fields, green, sign

    g_tau, nn, probes = np.zeros((4, slices)), np.zeros((4, 4)), np.zeros((2, 8))
    signs = sweeper.sample(3, g_tau, nn, probes)
    random, measured = np.random.Generator(np.random.SFC64(7)), []
    for _ in range(3):
        assert twin.sweep(green, fields, action.pairs, action.flip_factors, random) == 1
        measured.append(twin.measure(green))

    assert signs == 3
    np.testing.assert_array_equal(sweeper.fields, fields)
    np.testing.assert_allclose(sweeper.green, green, atol=1e-10)
    np.testing.assert_allclose(sweeper.green, action.green(fields)[0], atol=1e-10)
    np.testing.assert_allclose(g_tau, sum(m[0] for m in measured), atol=1e-10)
    np.testing.assert_allclose(nn, sum(m[1] for m in measured), atol=1e-10)
    np.testing.assert_allclose(probes[1, ::2], sum(m[1].diagonal() ** 2 for m in measured), atol=1e-10)


def test_sum_over_fields_is_the_trotter_trace():
    """In the Fock space of four flavours and their four bath levels."""
    problem, slices = mixed(), 3
    shift, step = hartree_shift(problem), problem.mesh.beta / slices
    lower, string = np.array([[0.0, 1], [0, 0]]), np.diag([1.0, -1])
    c = [reduce(np.kron, [string] * i + [lower] + [np.eye(2)] * (7 - i)) for i in range(8)]
    n = [x.T @ x for x in c]
    free = sum(
        (level + s) * n[f] + e * n[f + 4] + v * (c[f].T @ c[f + 4] + c[f + 4].T @ c[f])
        for f, (level, (e,), (v,), s) in enumerate(zip(*MIXED_BATH, shift, strict=True))
    )
    rest = sum(MIXED_U[f, g] * n[f] @ n[g] / 2 - (f == g) * shift[f] * n[f] for f, g in np.ndindex(4, 4))
    powers = [np.linalg.matrix_power(expm(-step * free) @ expm(-step * rest), k) for k in range(slices + 1)]
    z = powers[-1].trace()
    g_tau = [[(powers[slices - k] @ c[f] @ powers[k] @ c[f].T).trace() / z for k in range(slices)] for f in range(4)]
    nn = [[(powers[-1] @ n[f] @ n[g]).trace() / z for g in range(4)] for f in range(4)]

    _, summed_g_tau, summed_nn = sum_over_fields(discretised(problem, slices))
    np.testing.assert_allclose(summed_g_tau, g_tau, atol=2e-7)  # the Weiss field is rounded to 3e-8
    np.testing.assert_allclose(summed_nn, nn, atol=2e-7)


@pytest.mark.parametrize("interval", [1, 10**9], ids=["global moves", "local moves only"])
def test_sampling_agrees_with_the_sum_over_fields(interval, monkeypatch):
    monkeypatch.setattr(chain_module.HirschFyeChain, "sweeps_per_global_move", interval)
    problem = mixed()
    assert len(problem.symmetry.exchanges) >= 2
    action = discretised(problem, 3)
    bins = sampled_bins(HirschFyeProblem(action, problem.symmetry))
    for name, exact in zip(("g_tau", "nn"), sum_over_fields(action)[1:], strict=True):
        estimate = Estimate.from_bins(bins[name], bins["sign"])
        assert deviation(estimate.value, estimate.error, exact) < 4
        assert estimate.error.max() < 0.005


def test_sign_is_measured():
    """A Weiss field that no bath could give has negative weights."""
    problem = impurity(2.0, kanamori(1, 3.0, 0.0), [-1.5, -1.5], [[0.0], [0.0]], [[0.5], [0.5]])
    action = replace(discretised(problem, 4), weiss=np.array([[0.5, 0.4, 0.3, 0.4], [1.4, -0.5, 0.6, 0.2]]))
    sign, g_tau, _ = sum_over_fields(action)
    assert 0.05 < sign < 0.9
    bins = sampled_bins(HirschFyeProblem(action, problem.symmetry), sweeps=3000)
    measured_sign, measured = (
        Estimate.from_bins(bins["sign"], bins["sweeps"]),
        Estimate.from_bins(bins["g_tau"], bins["sign"]),
    )
    assert deviation(measured_sign.value, measured_sign.error, sign) < 4
    assert deviation(measured.value, measured.error, g_tau) < 4
    assert measured_sign.error < 0.01


def test_path_does_not_depend_on_how_sweeps_are_cut_into_calls():
    problem = mixed()
    sampled = HirschFyeProblem(discretised(problem, 12), problem.symmetry)
    whole, pieces = sampled_bins(sampled, 1, 420), sampled_bins(sampled, 60, 7)
    np.testing.assert_allclose(pieces["g_tau"].sum(axis=0), whole["g_tau"][0], atol=1e-9)


def test_drift_is_noticed_and_repaired():
    problem = reference_impurity("one_orbital")
    action = discretised(problem, 24)
    sampled = HirschFyeProblem(action, problem.symmetry)
    chain = sampled.start_chain(np.random.SeedSequence(1), None)
    chain._sweeper.green += 1e-3
    chain.sample(4, np.zeros((), sampled.record_type))
    assert chain.rounding_drift > 1e-4
    assert chain._check_interval == 1
    np.testing.assert_allclose(chain._sweeper.green, action.green(chain.configuration)[0], atol=1e-12)


def test_updates_keep_their_digits_at_strong_coupling():
    """Here exp(V) spans six orders of magnitude, and the elements of g reach several hundred."""
    problem = reference_impurity("t2g_one_electron")
    action = discretised(problem, 40)
    chain = HirschFyeProblem(action, problem.symmetry).start_chain(np.random.SeedSequence(1), None)
    chain._sweeper.warm_up(500)
    np.testing.assert_allclose(chain._sweeper.green, action.green(chain.configuration)[0], atol=1e-6)


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="does not exist"):
        Sweeper(8, [[0, 2]], np.ones((1, 2, 3)), [0, 0], np.random.SFC64(1))
    sweeper = Sweeper(8, [[0, 1]], np.ones((1, 2, 3)), [0, 0], np.random.SFC64(1))
    with pytest.raises(ValueError, match="wrong shape"):
        sweeper.sample(1, np.zeros((2, 7)), np.zeros((2, 2)), np.zeros((2, 2)))
