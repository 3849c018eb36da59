"""TRIQS archives: one made here, where the answer is known, and those of TRIQS's own tests."""

from itertools import product

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcdmft import InputError
from hpcdmft.arrays import adjoint
from hpcdmft.formats.triqs import read_triqs
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.model.warnings import model_warnings
from hpcdmft.runtime.parallel import Team
from hpcdmft.storage.input_file import write_input_file
from tests.support.files import save
from tests.support.models import as_lattice, local_green, model_of, public_file, random_hoppings, random_sigma, solve

MESH = [5, 4, 1]
FRAMES = np.linalg.qr(random_sigma(2, 2, 1)).Q
SITES = [  # turned back from the archive's local frames
    {"orbitals": orbitals, "U": 2.0, "basis": adjoint(frame)[..., None].copy().view(float)}
    for orbitals, frame in zip(([1, 2], [3, 4]), FRAMES, strict=True)
]


def crystal():
    """Two sites of two orbitals, and a ligand. Inversion exchanges the sites, and H(R) is real."""
    hoppings, swap = random_hoppings(5, 2), np.eye(5)[[2, 3, 0, 1, 4]]
    flat = hoppings.translations[:, 2] == 0
    vectors, matrices = hoppings.translations[flat], hoppings.matrices[flat].real
    return Hoppings(np.concatenate([vectors, -vectors]), np.concatenate([matrices, swap @ matrices @ swap]) / 2)


def archive(symmetry):
    """Half of the zone in the band basis, with local frames. The other half follows by inversion or time reversal."""
    pairs = {tuple(sorted([k, tuple(np.negative(k) % MESH)])) for k in product(*map(range, MESH))}
    points, weights = zip(*((first, 2.0 - (first == second)) for first, second in sorted(pairs)), strict=True)
    bands, count = crystal().at(np.array(points) / MESH).bands(), len(points)
    shells = [{"atom": atom, "sort": 1, "l": 2, "dim": 2, "SO": 0, "irep": 0} for atom in (1, 2)]
    padding, unit = ((0, 0), (0, 0), (0, 1)), [np.eye(2) + 0j] * 2
    hopping = np.pad(bands.energies[:, None, :], padding)[..., None] * np.eye(6) + 0j
    return {
        "dft_input": {
            **{"SP": 0, "SO": 0, "symm_op": 1, "use_rotations": 1, "density_required": 44.3, "charge_below": 40},
            **{
                "corr_shells": shells,
                "rot_mat": list(FRAMES),
                "bz_weights": np.array(weights) / 20,
                "hopping": hopping,
            },
            "n_orbitals": np.full((count, 1), 5),
            "proj_mat": np.pad(bands.projectors[:, :4], padding).reshape(count, 1, 2, 2, 6),
        },
        "dft_symmcorr_input": {
            "orbits": shells,
            "mat": [unit, unit],
            "perm": [[1, 2], [2, 1] if symmetry == "inversion" else [1, 2]],
            "time_inv": [0, int(symmetry != "inversion")],
        },
    }


def write(path, tree, digits=1):
    def put(group, name, value):
        if isinstance(value, dict | list):
            child = group.create_group(name)
            for key, item in value.items() if isinstance(value, dict) else enumerate(value):
                put(child, f"{key:0{digits}}" if isinstance(key, int) else key, item)
        elif np.iscomplexobj(value):
            group.create_dataset(name, data=np.stack([value.real, value.imag], -1)).attrs["__complex__"] = "1"
        elif value is not None:
            group[name] = value

    with h5py.File(path, "w") as file:
        for name, value in tree.items():
            put(file, name, value)
    return path


def job(path, **tables):
    return {
        "system": {"beta": 4.0, "frequencies": 200},
        "lattice": {"kind": "triqs", "file": path},
        "impurity": SITES,
    } | tables


@pytest.mark.parametrize(("symmetry", "digits"), [("inversion", 1), ("time reversal", 10)])
def test_wedge_of_projected_bands_gives_the_whole_zones_green_function(tmp_path, symmetry, digits):
    write_input_file(tmp_path / "input.h5", model_of(job(write(tmp_path / "a.h5", archive(symmetry), digits))).input)
    found = local_green(model_of(tmp_path / "input.h5"), [0.4, 0.4, -0.2, -0.2] * 2)
    direct = job(None, lattice=as_lattice(crystal(), kmesh=MESH, integration="sum"))
    expected = local_green(
        model_of(direct, {"system.electrons": 4.3, "impurity.basis": "lattice"}), [0.4, 0.4, -0.2, -0.2] * 2
    )
    np.testing.assert_allclose(found.matrices, expected.matrices, atol=1e-8)
    assert found.mu == pytest.approx(expected.mu, abs=1e-8)


def test_one_table_serves_all_the_shells_and_symmetry_may_not_be_broken(tmp_path):
    settings = job(write(tmp_path / "a.h5", archive("inversion")), impurity={"U": 2.0})
    assert [site.impurity for site in model_of(settings).layout.sites] == [0, 0]
    with pytest.raises(InputError, match="only a wedge"):
        model_warnings(model_of(settings, {"order.kind": "antiferromagnetic"}))
    with pytest.raises(InputError, match="which orbital is which"):
        model_of(settings, {"impurity.interaction": "slater", "impurity.shell": "eg"})


def test_spin_polarised_archive(tmp_path):
    tree = archive("inversion")
    own = tree["dft_input"]
    own |= {key: np.repeat(own[key], 2, axis=1) for key in ("hopping", "proj_mat", "n_orbitals")} | {"SP": 1}
    own["hopping"][:, 1] += 0.2 * np.eye(6)
    split = local_green(model_of(job(write(tmp_path / "a.h5", tree)), {"system.mu": 0.1}))
    plain = model_of(job(write(tmp_path / "b.h5", archive("inversion"))), {"system.mu": -0.1})
    np.testing.assert_allclose(split.occupations[1::2], local_green(plain).occupations[1::2], atol=1e-9)


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("SO", lambda _: 1, "spin-orbit"),
        ("hopping", lambda h: h * np.nan, "hopping should hold finite"),
        ("hopping", lambda h: h + np.triu(np.ones(6)), "not Hermitian"),
        ("hopping", lambda h: h[1:], "hopping should be"),
        ("proj_mat", lambda _: None, "lacks /dft_input/proj_mat"),
        ("n_orbitals", lambda n: n + 2, "n_orbitals should be"),
        ("bz_weights", lambda w: -w, "bz_weights should be"),
        ("rot_mat", lambda r: [2 * r[0], r[1]], "unitary"),
    ],
)
def test_broken_archives_are_named_with_the_cause(tmp_path, key, change, message):
    tree = archive("inversion")
    tree["dft_input"][key] = change(tree["dft_input"][key])
    with pytest.raises(InputError, match=f"a.h5.*{message}"):
        read_triqs(write(tmp_path / "a.h5", tree))


def test_files_that_are_no_whole_archive(tmp_path):
    whole = write(tmp_path / "a.h5", archive("inversion")).read_bytes()
    for path, message in (
        (save(tmp_path / "cut.h5", whole[:9000]), "damaged"),
        (write(tmp_path / "b.h5", {"x": 1}), "no group dft_input"),
        (write(tmp_path / "c.h5", archive("inversion") | {"dft_symmcorr_input": None}), "to unfold it"),
        (tmp_path / "none.h5", "cannot read"),
    ):
        with pytest.raises(InputError, match=message):
            read_triqs(path)


@settings(max_examples=100)
@given(st.data(), st.sampled_from([None, 0, -1, 7, 1e300, "text", [], [1, 2], {"a": 1}, np.zeros((2, 2)), np.zeros(0)]))
def test_any_mutation_gives_a_model_or_our_error(tmp_path_factory, data, value):
    node = tree = archive("inversion")
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not isinstance(node[key], dict | list) or data.draw(st.integers(0, 5)) == 5:
            break
        node = node[key]
    node[key] = value
    try:
        model = model_of(job(write(tmp_path_factory.mktemp("mutated") / "a.h5", tree)))
    except InputError as error:
        assert str(error)
    else:
        assert np.isfinite(model.bands.fermi_energy)


def public(kind, name, **lattice):
    return job(
        None, lattice={"kind": kind, "file": public_file(name), "integration": "sum", **lattice}, impurity={"U": 2.0}
    )


def lavo3_from_text():
    sites = [{"orbitals": [n + 1, n + 2, n + 3], "U": 2.0} for n in range(0, 12, 3)]
    return public("wannier90", "LaVO3-Pnma_hr.dat", kmesh=[3, 2, 3]) | {
        "system": {"beta": 4.0, "electrons": 8},
        "impurity": sites,
    }


@pytest.mark.parametrize(
    ("text", "converted"),
    [
        (lavo3_from_text, "LaVO3-Pnma_wannier.ref.h5"),
        (lambda: public("hk", "hk_convert_hamiltonian.hk"), "hk_convert.ref.h5"),
    ],
    ids=["LaVO3", "hk"],
)
def test_public_text_file_equals_its_archive(text, converted):
    models = [model_of(text()), model_of(public("triqs", converted))]
    size = models[0].bands.orbitals
    z = np.mean(models[0].bands.energy_range) + np.array([0.1j, 1j])
    ours, theirs = (m.spins(Team(), m.bands)[0].green(z, random_sigma(size, 2, 1)).local for m in models)
    np.testing.assert_allclose(ours, theirs, atol=1e-8)
    assert models[0].filling == models[1].filling


def test_rotations_of_the_lavo3_archive_are_repaired():
    model = model_of(public("triqs", "LaVO3-Pnma_wannier.ref.h5"))
    assert [site.impurity for site in model.layout.sites] == [0] * 4
    assert max(site.mismatch for site in model.layout.sites) < 1e-3
    assert any("A rotation that does map it" in text for text in model_warnings(model))


def test_wien2k_archive_has_three_degenerate_orbitals_with_one_electron():
    lda = local_green(model_of(public("triqs", "SrVO3.ref.h5"), {"system.beta": 40, "system.frequencies": 2000}))
    np.testing.assert_allclose(lda.matrices, lda.matrices[..., :1, :1] * np.eye(3), atol=1e-6)
    assert lda.electrons == pytest.approx(1, abs=1e-6)
    assert lda.occupations.sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        lavo3_from_text,
        lambda: public("hk", "hk_convert_hamiltonian.hk"),
        *(
            lambda name=name: public("triqs", name)
            for name in ("LaVO3-Pnma_wannier.ref.h5", "hk_convert.ref.h5", "SrVO3.ref.h5")
        ),
    ],
    ids=["LaVO3 text", "hk text", "LaVO3", "hk", "Wien2k"],
)
def test_every_public_file_runs(settings):
    result = solve(settings(), {"solver.slices": 16, "solver.sweeps": 6400, "solver.chains": 2, "impurity.J": 0.2})
    assert result.converged
    assert sum(site.electrons for site in result.impurities) == pytest.approx(result.electrons, rel=0.01)


def test_resolved_settings_name_the_same_favoured_orbital():
    settings = public("triqs", "LaVO3-Pnma_wannier.ref.h5") | {"order": {"kind": "orbital"}}
    model = model_of(settings | {"impurity": [{"U": 2.0, "favoured_orbital": 2}] * 4})
    again = model_of(model.resolved_tables(1))
    assert [site.shell.favoured for site in again.sites] == [site.shell.favoured for site in model.sites] == [1] * 4
