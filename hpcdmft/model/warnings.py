"""Warnings about an input that is valid, but probably not what its author meant."""

from collections.abc import Iterator

import numpy as np

from hpcdmft.lattice.survey import DAMPING_PER_STEP
from hpcdmft.model.model import Model
from hpcdmft.model.shells import GivenSite
from hpcdmft.model.spinor_rows import spinor_warnings
from hpcdmft.model.spinor_terms import missed_field
from hpcdmft.model.zone import Zone
from hpcdmft.sites import algebra

NEARLY_EMPTY = 0.02  # electrons or holes on a site
LARGE_MISSED_FIELD = 0.01


def model_warnings(model: Model) -> tuple[str, ...]:
    """Collect the warnings about the files, the sites, the solver and the meshes, each once."""
    found = [*(model.input.data.warnings if model.input.data else ()), *model.layout.remarks]
    found += spinor_warnings(model.settings.lattice, model.input.data)
    found += _about_spinors(model)
    found += model.plan.warnings()
    for site in model.sites:
        found += _about_interaction(site)
    found += _about_sites(model)
    if model.plan.keeps_matrices and not model.keeps_matrices:
        found += _about_unmixed_orbitals(model)
    if (reach := model.mesh.frequencies[-1]) < 5 * model.energy_scale:
        found.append(
            f"the Matsubara frequencies end at {reach:.1f} eV, before the tail begins. Raise system.frequencies."
        )
    if isinstance(model.bands, Zone):
        found += _about_zone(model, model.bands)
    return tuple(dict.fromkeys(found))


def _about_interaction(site: GivenSite) -> Iterator[str]:
    table, least = site.table, site.shell.interaction.matrix.min()
    if table.hund != (table.J or 0.0):
        yield f"U = 0 means no interaction, so J = {table.J:g} is not used. Give U_prime as well to keep it."
    elif table.U and table.U > 0 and table.U_prime is None and least < -1e-12:
        yield f"U is so small beside J that equal spins attract, with {least:.3g} eV. Is J right?"


def _about_spinors(model: Model) -> Iterator[str]:
    coupled = [site for site in model.sites if site.table.spin_orbit]
    if len(coupled) > model.sublattices and not all(site.has_axes for site in coupled):
        yield (
            "there are several sites, and nothing gives their local axes, so l.s is taken in those of the cell. That "
            "is wrong for tilted or rotated octahedra: give impurity.axes, or put the .win beside the Hamiltonian."
        )
    if not model.bands.spinors or not model.settings.system.magnetic_field:
        return
    missed = max(map(missed_field, model.sites, model.layout.sites))
    if missed > LARGE_MISSED_FIELD and model.largest_u > 0 and not model.keeps_matrices:
        yield (
            f"{missed:.0%} of the magnetic field, by its squared elements, is off the diagonal, where this solver's "
            "Sigma cannot answer it. So the moments lack much of their canting and Van Vleck parts. "
            '"hartree_fock" and "hubbard_i" keep those.'
        )
    if any(site.harmonics is None and site.shell.interaction.orbitals > 1 for site in model.sites):
        yield "the field acts on the spins alone where the shell is not known. For L + 2S, give impurity.shell."
    if isinstance(model.bands, Zone) and model.bands.sample.projectors is not None:
        yield "the archive knows the spin only on the correlated shells, so the field acts on those, along their own z."


def _about_unmixed_orbitals(model: Model) -> Iterator[str]:
    for impurity in model.layout.impurities:
        diagonals = impurity.components.matrices(impurity.blocks.generators)
        if algebra.blocks_of(algebra.closed(np.zeros(0), diagonals, impurity.interaction, np.asarray), spinors=False):
            yield (
                f"impurity {impurity.first + 1}: the interaction mixes orbitals whose densities of states differ. "
                "These do not say how they mix, so the off-diagonal part of Sigma is dropped. Give a Hamiltonian."
            )


def _about_sites(model: Model) -> Iterator[str]:
    if model.fixed_bath:
        return
    layout, lda = model.layout, model.quick_embedding.lda
    rules = filter(None, (impurity.double_counting for impurity in layout.impurities))
    if model.filling.electrons is None and any(isinstance(r.formula, str) and r.occupation == "lda" for r in rules):
        yield (
            "the double counting takes the occupation of the LDA's bands at system.mu, so it changes with mu, and is "
            "not the DFT run's unless that is its Fermi energy. Give a number as impurity.double_counting_occupation."
        )
    for impurity, occupations in zip(layout.impurities, layout.diagonals(lda.density), strict=True):
        electrons = occupations.sum()
        if min(electrons, len(occupations) - electrons) < NEARLY_EMPTY:
            asked = "mu use the energy zero" if model.filling.electrons is None else "electrons count all the bands"
            yield (
                f"impurity {impurity.first + 1} is {'empty' if electrons < 1 else 'full'} in the LDA, with "
                f"{electrons:.3f} electrons, so U has little to act on. Are its orbitals right, and does "
                f"system.{asked} of the lattice?"
            )


def _about_zone(model: Model, zone: Zone) -> Iterator[str]:
    step, damping = zone.survey.energy_step(zone.mesh), np.pi / model.beta
    width = 4 * model.hopping if len(model.correlated) < zone.orbitals else np.ptp(zone.energy_range)
    if step > (damping / DAMPING_PER_STEP if zone.integration == "sum" else max(damping, width / 4)):
        cure = "Write H(k) on a finer mesh" if zone.is_listed else "Use a finer lattice.kmesh"
        yield (
            f"the k mesh is coarse: bands change by {'up to' if zone.is_mesh else 'about'} {step:.2f} eV between its "
            f"points, and pi T is {damping:.3f} eV. {cure}"
            + (", or use tetrahedra." if zone.integration == "sum" and zone.is_mesh else ".")
        )
    if zone.real_axis and zone.least_height > damping:
        yield (
            f"on the real axis the plain k sum must be smoothed over {zone.least_height:.2g} eV, which is more than "
            "pi T. Use tetrahedra, or a finer mesh."
        )
    rules = [site.shell.double_counting for site in model.sites]
    is_polarised = len(zone.sources) > 1 or any(site.is_polarised for site in model.sites)
    if is_polarised and model.largest_u > 0 and any(not r or r.formula not in ("fll", "amf") for r in rules):
        yield (
            "the LDA is spin-polarised, and no double counting that depends on the spin is subtracted, so its exchange "
            'splitting is counted twice. Set impurity.double_counting = "fll".'
        )
