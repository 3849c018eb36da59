"""What the program understood of an input, as lines of plain text."""

from collections.abc import Iterator

import numpy as np

from hpcdmft.arrays import Array
from hpcdmft.cli.text import counted
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.lattice.anderson import AndersonBath
from hpcdmft.lattice.bethe import BetheLattice
from hpcdmft.loop.embedding import off_diagonal_weight
from hpcdmft.model.model import Model
from hpcdmft.model.orbitals import slater_integrals
from hpcdmft.model.shells import GivenSite
from hpcdmft.model.zone import Zone
from hpcdmft.solvers.monte_carlo_plan import MonteCarloPlan
from hpcdmft.units import BOLTZMANN

COMPARED_WITHIN = (0.1, 0.5, 1.0)  # eV from the Fermi energy
_FORMULAS = {"fll": "fully localised limit", "amf": "around mean field", "kanamori": "Kanamori's form, with the mean U"}


def model_lines(model: Model, in_detail: bool = False) -> Iterator[str]:
    """`in_detail` adds the levels of all the orbitals, and each impurity's matrices."""
    yield from _titled("system", _system_lines(model))
    yield from _titled("lattice", _lattice_lines(model, in_detail))
    if model.is_downfolded:
        yield from _titled("downfolded", _downfolding_lines(model))
    for number in range(len(model.sites)):
        yield from _titled(f"impurity {number + 1}", _site_lines(model, number, in_detail))
    unused = ", ".join(f"solver.{key}" for key in model.unused_solver_keys)
    yield f"solver      {model.plan.description()}" + f"; it does not use {unused}" * bool(unused)
    if advice := model.plan.advice():
        yield f"            {advice}"


def work_line(model: Model, ranks: int) -> str:
    """What the ranks do, and what more of them would bring."""
    if model.largest_u == 0:
        return f"work        with U = 0 there is nothing to sample; k sums on {counted(ranks, 'rank')}"
    if not isinstance(plan := model.plan, MonteCarloPlan):
        return f"work        no sampling; k sums on {counted(ranks, 'rank')}"
    sampling, given = plan.sampling(ranks), model.settings.solver
    amount = f"{sampling.sweeps} sweeps" if sampling.sweeps else f"{sampling.seconds:g} s"
    if sampling.chains * plan.ensembles < ranks:
        gain = "some ranks have no chain to run: raise solver.chains, or leave it out"
    elif given.seconds or (given.sweeps is None and sampling.sweeps != plan.sampling(1).sweeps):
        gain = "more ranks make the error bars smaller"
    else:
        gain = "more ranks make the run shorter"
    return (
        f"work        {amount} an iteration, in {counted(sampling.chains, 'chain')} on {counted(ranks, 'rank')}; {gain}"
    )


def _titled(title: str, lines: Iterator[str]) -> Iterator[str]:
    return (f"{'' if index else title:12}{line}" for index, line in enumerate(lines))


def _listed(values: Array, decimals: int = 4) -> str:
    return ", ".join(f"{value:z.{decimals}f}" for value in values)


def _matrix_lines(matrix: Array) -> Iterator[str]:
    is_real = np.abs(matrix.imag).max() < 5e-4
    return ("  " + " ".join(f"{x.real:z7.3f}" if is_real else f"{x:z14.3f}" for x in row) for row in matrix)


def _system_lines(model: Model) -> Iterator[str]:
    fixed, system, data = model.filling, model.settings.system, model.input.data
    filling = f"mu = {fixed.mu:g} eV" if fixed.electrons is None else f"electrons = {fixed.electrons:g}"
    if data and data.electrons is not None and fixed.electrons is not None:
        filling += " (from the file)" if system.electrons is None else f" (the file has {data.electrons:g})"
    yield f"beta = {model.beta:.6g}/eV ({1 / (BOLTZMANN * model.beta):.0f} K), {filling}, {model.mesh.size} frequencies"
    if (order := model.settings.order).kind != ["paramagnetic"]:
        yield f"{' and '.join(order.kind)} order, from a field of {order.start_field:g} eV in the first iteration"
    if system.magnetic_field:
        yield f"magnetic field {system.magnetic_field:g} T"


def _lattice_lines(model: Model, in_detail: bool) -> Iterator[str]:
    bands, data = model.full_bands, model.input.data
    orbitals, (bottom, top) = (
        counted(bands.orbitals // model.sublattices, "spinor" if bands.spinors else "orbital"),
        bands.energy_range,
    )
    if isinstance(bands, AndersonBath):
        yield f"none: an Anderson impurity with {orbitals} in a fixed bath"
        return
    if isinstance(bands, BetheLattice):
        yield f"Bethe, {orbitals}, half-bandwidth {top:g} eV" + ", two sublattices" * bands.bipartite
    else:
        yield f"{orbitals}, bands from {bottom:.2f} to {top:.2f} eV: {top - bottom:.2f} eV wide"
    if data and data.data_files:
        yield f"read from {', '.join(data.data_files)}"
    yield from model.notes
    where = ""
    if isinstance(bands, Zone) and isinstance(used := model.bands, Zone):
        rule = "plain sum" if used.integration == "sum" else "tetrahedra"
        remarks = ", not orthogonal" * (bands.sample.overlaps is not None) + ", spin-polarised" * (
            len(bands.sources) > 1
        )
        yield f"{_mesh_text(used)} k points, {rule}{remarks}"
        where = "" if bands.is_listed else f" (estimated on {_mesh_text(bands.quick)} points)"
    lda = model.quick_embedding.lda
    if model.filling.electrons is None:
        yield (
            f"the LDA has {(lda.electrons + model.frozen_electrons) / model.sublattices:.4f} electrons at this "
            f"mu{where}"
        )
    else:
        yield f"LDA Fermi energy {bands.fermi_energy if isinstance(bands, Zone) else lda.mu:z.3f} eV{where}"
    others = np.setdiff1d(np.arange(bands.orbitals), model.correlated)
    if len(others) and bands.spinors:
        yield counted(len(others), "uncorrelated spinor")
    elif len(others):
        levels = f", levels {_listed(bands.levels[others], 3)} eV" * in_detail
        yield f"uncorrelated orbitals {(others + 1).tolist()}{levels}"


def _mesh_text(zone: Zone) -> str:
    return " x ".join(map(str, zone.mesh.divisions)) if zone.is_mesh else str(zone.mesh.points)


def _downfolding_lines(model: Model) -> Iterator[str]:
    assert isinstance(model.full_bands, Zone)
    (bottom, top), energy = model.bands.energy_range, model.full_bands.fermi_energy
    rows = counted(model.bands.orbitals, "spinor" if model.bands.spinors else "orbital")
    yield f"to {rows}, bands from {bottom:.2f} to {top:.2f} eV"
    yield f"{model.frozen_electrons} electrons are in the bands that were eliminated"
    before, after = model.compared_bands
    errors = np.abs(after[:, :, None] - before[:, None, :]).min(axis=2)
    for reach in COMPARED_WITHIN:
        if (near := np.abs(after - energy) < reach).any():
            yield f"bands within {reach:g} eV of the Fermi energy move by up to {errors[near].max():.4f} eV"


def _site_lines(model: Model, number: int, in_detail: bool) -> Iterator[str]:
    given, site, embedding = model.sites[number], model.layout.sites[number], model.quick_embedding
    impurity, span, shell = model.layout.impurities[site.impurity], model.layout.spans[number], given.shell
    start = {1: ", starts with spin up", -1: ", starts with spin down", 0: ""}[shell.spin]
    if shell.spin and shell.axis[:2].any():
        start = f", starts with its spin along ({_listed(shell.spin * shell.axis, 3)})"
    if shell.favoured is not None:
        start += f", favours orbital {given.rows[shell.favoured * len(given.rows) // shell.interaction.orbitals] + 1}"
    levels = model.full_bands.levels[shell.orbitals].reshape(len(given.rows), -1).mean(axis=1)
    yield f"orbitals {(given.rows + 1).tolist()}, levels {_listed(levels)} eV{start}"
    if given.table.spin_orbit is not None and given.harmonics is not None:
        x, z = (_listed(axis, 3) for axis in shell.frame[[0, 2]])
        yield f"{given.table.spin_orbit:g} eV l.s on {', '.join(given.harmonics.names)}, with x = ({x}) and z = ({z})"
    if impurity.first != number:
        flipped = " with the spins flipped" * bool(site.flavours[0] % 2 and not site.has_spinors)
        flipped += " with time reversed" * site.time_reversed
        yield f"solved as impurity {impurity.first + 1}{flipped}; their local G agree to {site.mismatch:.0e}"
        return
    lda = embedding.lda
    if site.is_rotated:
        levels = lda.diagonal.mean[span].reshape(-1, 2).mean(axis=1) + lda.mu
        yield (
            f"rotated to {'pairs of spinors' if site.has_spinors else 'orbitals'} (marked ') with the levels "
            f"{_listed(levels)} eV" + "; they are the columns of" * in_detail
        )
        yield from _matrix_lines(site.basis) if in_detail else ()
    if not model.fixed_bath:
        occupations = lda.occupations[span]
        yield f"LDA occupations {_listed(occupations.reshape(-1, 2).sum(axis=1), 3)}: {occupations.sum():.3f} electrons"
    if not impurity.blocks.is_diagonal:
        sizes = np.unique(impurity.components.support, axis=0).sum(axis=1)
        yield f"Sigma is a matrix, in blocks of {', '.join(map(str, sorted(sizes, reverse=True)))} flavours"
    elif (left := off_diagonal_weight(lda, span)) > 5e-4:
        yield f"the solver does not see the off-diagonal part of G, which is {left:.1%} in the LDA"
    yield _interaction_text(given)
    if not np.allclose(weights := impurity.weights.reshape(-1, 2).mean(axis=1), 1, 0, 1e-3):
        before, after = (u[0::2, 1::2].diagonal().mean() for u in (shell.interaction.matrix, impurity.between_spins))
        yield (
            f"the orbitals have the weights {_listed(weights, 3)}, so U is rescaled from {before:.4g} to {after:.4g} eV"
        )
    kept = model.plan.interaction_used(impurity.interaction)
    if (dropped := impurity.interaction.largest_other_term) > 1e-9 and kept is not impurity.interaction:
        yield f"the solver keeps only its density-density terms; the largest of the others is {dropped:.3g} eV"
    if in_detail and len(site.flavours) > 2:
        yield "U between flavours (the first orbital up, down, the second up, ...), in eV:"
        yield from _matrix_lines(impurity.interaction.matrix)
    yield _double_counting_text(model, site.impurity)


def _interaction_text(site: GivenSite) -> str:
    table, matrix = site.table, site.shell.interaction.matrix
    if table.form == "matrix":
        return "U as a matrix between flavours"
    if table.form == "tensor":
        return f"U as a tensor, with up to {site.shell.interaction.hubbard_u:.4g} eV within an orbital"
    if table.form == "slater" and site.harmonics is not None:
        names, integrals = site.harmonics.names, slater_integrals(table, "impurity", site.harmonics)
        return (
            f"Slater interaction of {', '.join(names)}: "
            + ", ".join(f"F{2 * k} = {f:.4g}" for k, f in enumerate(integrals))
            + " eV"
        )
    if len(matrix) == 2:
        return f"U = {matrix[0, 1]:g} eV"
    terms = {"spin flips": table.spin_flip, "pair hopping": table.pair_hopping}
    without = "".join(f", no {name}" for name, kept in terms.items() if kept is False)
    between = (table.U or 0.0) - 2 * table.hund if table.U_prime is None else table.U_prime
    return f"Kanamori, U = {table.U or 0.0:g} eV, U' = {between:.6g}, J = {table.hund:g}{without}"


def _double_counting_text(model: Model, number: int) -> str:
    impurity = model.layout.impurities[number]
    if (rule := impurity.double_counting) is None:
        return "no double counting"
    if not isinstance(rule.formula, str):
        return f"double counting fixed at {rule.formula:g} eV"
    nothing = SelfEnergy.constant(model.mesh, 0 * impurity.pattern)
    by_spin = model.quick_embedding.with_double_counting(number, nothing, None).double_counting.value[:2]
    values = " and ".join(dict.fromkeys(f"{value:.3f}" for value in by_spin))
    sources = {"lda": "the LDA's occupation:", "current": "the current occupation: at first"}
    source = sources[rule.occupation] if isinstance(rule.occupation, str) else f"{rule.occupation:g} electrons:"
    return f"double counting, {_FORMULAS[rule.formula]}, from {source} {values} eV"
