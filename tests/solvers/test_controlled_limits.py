"""Each fast solver where it is controlled, against exact diagonalisation."""

from dataclasses import replace

import numpy as np
import pytest

from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.impurity import slater
from hpcdmft.impurity.interaction import Interaction
from hpcdmft.impurity.problem import RealBath
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.hartree_fock.solver import HartreeFock
from hpcdmft.solvers.hubbard_i.solver import HubbardI
from hpcdmft.solvers.ipt.solver import Ipt, luttinger_integral
from hpcdmft.solvers.nca.solver import Nca
from hpcdmft.solvers.sunca.equations import Grid, SuncaEquations
from tests.support.diagonalisation import Diagonalised
from tests.support.models import impurity

MESH = RealMesh.graded(0.3, 0.008, 2.0, 30.0)


def compared(solver, beta, interaction, levels, energies, couplings, spread=0.04):
    """The solution, and the errors of its G and its <n n>. On the real axis the bath's levels get a `spread`."""
    flavours = 2 * interaction.orbitals
    levels, energies = np.broadcast_to(levels, flavours), np.tile(energies, (flavours, 1))
    couplings = np.tile(couplings, (flavours, 1))
    peaks = np.exp(-0.5 * ((MESH.nodes[:, None, None] - energies) / spread) ** 2)
    bath = RealBath(MESH, (peaks * couplings**2 / np.tensordot(MESH.widths, peaks, 1)).sum(axis=2))
    problem = impurity(beta, interaction.matrix, levels, energies, couplings, frequencies=1000)
    solution = solver.solve_site(replace(problem, tensor=interaction, real_bath=bath), 0).solution
    exact, z = Diagonalised(beta, interaction, levels, energies, couplings), problem.mesh.z[:6, 0]
    g_error = max(np.abs(solution.g_iw.value[:6, f] - exact.green(z, f)).max() for f in (0, flavours - 1))
    return solution, g_error, np.abs(solution.nn.value - exact.nn)


def order(errors):
    """Between two values of the small parameter that differ by a factor 2."""
    print(errors, np.log2(errors[1] / errors[0]))
    return np.log2(errors[1] / errors[0])


def uniform(orbitals, u):
    return Interaction.kanamori(orbitals, u, 0.0)


def test_hartree_fock_is_exact_in_first_order():
    interactions = [Interaction.kanamori(2, u, u / 5) for u in (0.02, 0.04)]
    errors = [compared(HartreeFock(Team()), 4.0, i, [0.1, 0.2, -0.3, -0.2], [0.4], [0.5])[1] for i in interactions]
    assert order(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("orbitals", "level"), [(1, 0.3), (2, 0.6), (2, -0.6)])
def test_ipt_is_exact_in_second_order(orbitals, level):
    solver = Ipt(Team(), "occupation")
    errors = [compared(solver, 4.0, uniform(orbitals, u), level, [level], [0.4])[1] for u in (0.004, 0.008)]
    assert order(errors) == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize(("orbitals", "u", "level"), [(1, 2.0, -0.3), (1, 2.0, -1.9), (3, 12.0, 0.25), (3, 12.0, -0.5)])
def test_ipt_has_the_atomic_limit_of_two_flavours_or_of_one_electron(orbitals, u, level):
    solution, error, _ = compared(Ipt(Team(), "occupation"), 2.0, uniform(orbitals, u), level, [], [])
    assert error < 1e-5
    assert 0.7 < solution.electrons.value < 1.5


def test_luttinger_condition_is_met_and_gives_friedels_sum_rule():
    problem = impurity(200.0, uniform(1, 2.0).matrix, [-0.4] * 2, [[0.0]] * 2, [[0.5]] * 2, frequencies=4000)
    z = problem.mesh.z
    problem = replace(problem, hybridisation=np.tile((z - 1j * np.sqrt(1 - z * z)) / 2, 2))

    def friedel_error(condition):
        solution = Ipt(Team(), condition).solve_site(problem, 0).solution
        sigma, green = solution.sigma.values.value, problem.weiss(solution.sigma.static.value)
        green = replace(green, values=solution.g_iw.value)
        dynamic = sigma - solution.sigma.static.value
        slope = (1 + 1j * z / np.sqrt(1 - z * z)) / 2  # of Delta; n - T sum G dDelta/dz is then a phase shift
        displaced = solution.nn.value[0, 0] - 2 / 200 * (green.values[:, :1] * slope).real.sum()
        at_zero = (3 / solution.g_iw.value[0, 0] - 1 / solution.g_iw.value[1, 0]) / 2
        return abs(luttinger_integral(green, dynamic)), abs(displaced - (1 - np.angle(at_zero) / np.pi))

    met, unmet = friedel_error("luttinger"), friedel_error("occupation")
    assert met[0] < 1e-8
    assert met[1] < 0.003 < 0.01 < unmet[1]


@pytest.mark.parametrize("name", ["t2g", "d"])
def test_hubbard_i_is_exact_for_the_atom(name):
    names = slater.SUBSETS[name]
    interaction = Interaction.coulomb(slater.coulomb_integrals(names, slater.slater_integrals("d", 3.0, 0.7)))
    levels = np.repeat(np.linspace(-3.6, -3.1, len(names)), 2)
    _, g_error, nn_error = compared(HubbardI(Team(), MESH), 3.0, interaction, levels, [], [])
    assert max(g_error, nn_error.max()) < 1e-9


@pytest.mark.parametrize(
    ("interaction", "levels"),
    [(uniform(1, 0.6), -0.1), (Interaction.kanamori(2, 0.9, 0.3), [-0.7, -0.7, -0.3, -0.3])],
    ids=["one orbital", "split orbitals with pair hopping"],
)
def test_nca_errs_at_fourth_order_in_its_occupations_and_at_second_in_g(interaction, levels):
    """The mesh alone errs by 2e-5, so the crossing diagrams must be well above that: U and T are small."""
    runs = [compared(Nca(Team()), 3.0, interaction, levels, [0.4], [v]) for v in (0.18, 0.36)]
    assert order([run[1] for run in runs]) == pytest.approx(2, abs=0.3)
    assert order([run[2].diagonal().max() for run in runs]) == pytest.approx(4, abs=0.4)


REFERENCE = [
    (6, 1, 0.4, 2.0, True, [3.608318, 0.117247, 0.735428, 0.147325, 0.123068, -0.182156 - 0.327598j]),
    (6, 1, 0.4, 2.0, False, [3.557257, 0.110777, 0.743629, 0.145595, 0.107512, -0.172143 - 0.280558j]),
    (4, 2, 2.0, 1.5, True, [7.816658, 0.216784, 0.671923, 0.111293, 0.323412, -0.025928 - 0.447145j]),
    (4, 2, 2.0, 1.5, False, [7.774739, 0.216044, 0.676489, 0.107467, 0.232763, -0.023079 - 0.389059j]),
]


@pytest.mark.parametrize(("flavours", "charge", "mu", "u", "vertices", "expected"), REFERENCE)
def test_sunca_gives_the_reference_values_and_its_sum_rules(flavours, charge, mu, u, vertices, expected):
    """The values are ln Z, the three charges' shares, A(0) and G(i w_0), from an independent program."""
    grid, charges = Grid(0.025, range(-240, 360), range(-40, 41)), charge + np.arange(-1, 2)
    x, w = grid.bath_energies, grid.frequencies
    equations = SuncaEquations(Team(), grid, 2.0, flavours, charge, vertices)
    found = equations.solve(
        u * charges * (charges - 1) / 2 - mu * charges, 15 / 64 * (1 - x**2) ** 2 * (1 + 0.3 * x), None, 1e-7
    )
    particles = equations.particles(found.point)
    weights, spectrum = equations.weights(particles), equations.spectrum(particles)
    b, f, a = weights / weights.sum()
    green = grid.step * (spectrum / (0.5j * np.pi - w)).sum()
    ours = [np.log(weights.sum()) - 2 * particles.threshold, b, f, a, spectrum[len(w) // 2], green]
    np.testing.assert_allclose(ours, expected, atol=1e-4, rtol=0)
    sums = grid.step * np.array([spectrum @ (1 / (1 + np.exp(2 * w))), spectrum.sum()])
    rules = [
        (charge * f + (charge + 1) * a) / flavours,
        1 - ((charge - 1) * b + (flavours - charge - 1) * a) / flavours,
    ]
    np.testing.assert_allclose(sums, rules, atol=1e-4, rtol=0)
