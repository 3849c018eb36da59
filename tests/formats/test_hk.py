"""H(k) as text."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcdmft import InputError
from hpcdmft.formats.hk import TRIQS_LAYOUTS, read_hk
from tests.support.files import WAYS_OF_SAVING, mutations, save
from tests.support.models import SMALL, as_lattice, local_green, model_of, random_hoppings

MESH = [2, 3, 2]
POINTS = np.indices(MESH).reshape(3, -1).T / MESH
H = random_hoppings(3, 1).at(POINTS).hamiltonians


def rows(numbers):
    return "".join(" ".join(f"{x:.12f}" for x in row) + "\n" for row in numbers)


def w2dynamics(header="12 3 3 # a test", points=POINTS, matrices=H):
    return header + "\n" + "".join(rows([k]) + rows(h.view(float)) for k, h in zip(points, matrices, strict=True))


def triqs(layout="triqs", weights=(), matrices=H):
    """An s shell, and then a correlated one of two orbitals."""
    header = "12 <- a test\n1.5\n2\n1 1 0 1\n2 2 2 2\n1\n2 2 2 2 0 0\n1 2\n"
    elements = matrices[:, *np.triu_indices(3)] if "upper" in layout else matrices.reshape(-1, 9)
    return (
        header
        + rows([weights])
        + rows(np.stack([elements.real, elements.imag], 2 if "inter" in layout else 1).reshape(-1, 6))
    )


def assert_is_h(data):
    np.testing.assert_allclose(data.up.samples.hamiltonians, H, atol=1e-11)


@pytest.mark.parametrize("text", [w2dynamics(), triqs()], ids=["w2dynamics", "triqs"])
@pytest.mark.parametrize("saved", WAYS_OF_SAVING)
def test_files_as_people_save_them(tmp_path, text, saved):
    assert_is_h(read_hk(save(tmp_path / "model.hk", saved(text))))


@pytest.mark.parametrize("header", ["12 1 2 1", "VERSION 2\n12 2\n1 0 0\n1 1 0"])
def test_old_headers_of_w2dynamics(tmp_path, header):
    assert_is_h(read_hk(save(tmp_path / "model.hk", w2dynamics(header))))


@pytest.mark.parametrize("scale", [1, 2 * np.pi])
def test_points_in_any_order_are_recognised_as_a_mesh(tmp_path, scale):
    order = np.r_[0, np.random.default_rng(1).permutation(11) + 1]
    data = read_hk(
        save(tmp_path / "model.hk", w2dynamics(points=scale * (POINTS - (POINTS > 0.4))[order], matrices=H[order]))
    )
    assert_is_h(data)
    assert data.up.divisions.tolist() == MESH


def test_mesh_that_holds_both_faces_of_the_zone_is_warned_of(tmp_path):
    data = read_hk(save(tmp_path / "model.hk", w2dynamics(points=POINTS / POINTS.max(axis=0))))
    assert "counted twice" in data.warnings[0]


@pytest.mark.parametrize("layout", TRIQS_LAYOUTS)
@pytest.mark.parametrize("weights", [(), np.arange(1.0, 13)], ids=["equal", "weighted"])
def test_variants_of_triqs_are_told_apart(tmp_path, layout, weights):
    data = read_hk(save(tmp_path / "model.hk", triqs(layout, weights)))
    assert_is_h(data)
    assert (data.electrons, data.shells[0].orbitals.tolist()) == (1.5, [1, 2])
    np.testing.assert_allclose(data.up.samples.weights if len(weights) else (), np.divide(weights, 6.5))


def test_ambiguous_variant_must_be_named(tmp_path):
    matrices = np.zeros((12, 3, 3), dtype=complex)
    matrices[:, 0, 2] = matrices[:, 2, 0] = 1
    path = save(tmp_path / "model.hk", triqs("triqs_upper", matrices=matrices))
    with pytest.raises(InputError, match=r"several ways\. Set lattice\.layout"):
        read_hk(path)
    np.testing.assert_array_equal(read_hk(path, "triqs_upper").up.samples.hamiltonians, matrices)


@pytest.mark.parametrize("text", [w2dynamics(), triqs()], ids=["w2dynamics", "triqs"])
@pytest.mark.parametrize("integration", ["sum", "tetrahedron"])
def test_file_gives_the_local_green_function_of_its_hoppings(tmp_path, text, integration):
    changes = {"lattice.kmesh": MESH, "lattice.integration": integration, "system.frequencies": 100}
    changes |= {"impurity.orbitals": [2, 3], "impurity.basis": "lattice"}
    ours, theirs = (
        local_green(model_of(SMALL | {"lattice": lattice}, changes), [0.3, 0.3, -0.2, -0.2]).matrices
        for lattice in ({"kind": "hk", "file": save(tmp_path / "model.hk", text)}, as_lattice(random_hoppings(3, 1)))
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (w2dynamics()[:-40], "need 252. Is the file truncated"),
        (w2dynamics("11 3 3"), "need 231"),
        (w2dynamics("12 5000 3"), "1 to 1000"),
        (w2dynamics().replace("0.500000000000", "NaN", 1), "line 6: expected finite"),
        (w2dynamics(matrices=H + np.triu(np.ones(3))), "not Hermitian: at k point 1"),
        (triqs()[:-40], "need 216"),
        (triqs()[:25], "ends too soon"),
        (triqs(matrices=H + np.triu(np.ones(3))), "not Hermitian"),
        (triqs().replace("2 2 2 2 0 0", "2 2 2 1 1 0"), "line 7: with spin-orbit coupling, every correlated shell"),
        (triqs().replace("2 2 2 2 0 0", "3 2 2 2 0 0"), "line 7: no shell"),
        (triqs(weights=np.arange(12.0)), "line 9: the weights"),
    ],
    ids=range(12),
)
def test_broken_files_are_named_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"model.hk.*{message}"):
        read_hk(save(tmp_path / "model.hk", text))


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"lattice.integration": "tetrahedron"}, "need a whole mesh"), ({"lattice.kmesh": [2, 2, 2]}, "its 12 points")],
)
def test_mesh_that_the_file_lacks_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        model_of(SMALL | {"lattice": {"kind": "hk", "file": save(tmp_path / "model.hk", triqs())}}, changes)


@settings(max_examples=300)
@given(
    st.sampled_from([w2dynamics(), triqs(), w2dynamics("VERSION\n12 1\n3 0")]), st.sampled_from([60, 10**6]), mutations
)
def test_any_mutation_gives_a_model_or_our_error(tmp_path_factory, text, reach, mutated):
    path = save(tmp_path_factory.mktemp("mutated") / "model.hk", mutated(text[:reach]) + text[reach:])
    try:
        model = model_of(SMALL | {"lattice": {"kind": "hk", "file": path}})
    except InputError as error:
        assert str(error)
    else:
        assert np.isfinite(model.bands.fermi_energy)
