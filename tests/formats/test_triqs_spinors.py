"""TRIQS archives with spin-orbit coupling, against sums that are written out here."""

import h5py
import numpy as np
import pytest

from hpcdmft import InputError
from hpcdmft.arrays import adjoint
from hpcdmft.formats.triqs import read_triqs
from hpcdmft.impurity.angular import PAULI, real_harmonics, spherical_momentum
from hpcdmft.impurity.slater import SUBSETS
from hpcdmft.model.input import Input
from hpcdmft.storage.input_file import read_input_file, write_input_file
from tests.formats.test_triqs import write
from tests.support.models import public_file

Z = 0.1 + 0.3j
CUBIC = real_harmonics(SUBSETS["eg"] + SUBSETS["t2g"])


def local_green(points):
    bands = points.samples.bands()
    poles = bands.weights / (Z - bands.energies) / len(points.samples)
    return points.symmetrised(np.einsum("kab,kb,kcb->ac", bands.projectors, poles, bands.projectors.conj()))


def spin_orbit(harmonics):
    """Return l.s in spin blocks."""
    return sum(map(np.kron, PAULI, adjoint(harmonics) @ spherical_momentum(2) @ harmonics)) / 2


def direct_sum(path):
    """Return each shell's G in the global frame, from the archive's raw datasets."""
    with h5py.File(path) as file:
        group = file["dft_input"]
        sizes = [group[f"corr_shells/{i}/dim"][()] for i in range(2)]
        greens = [np.zeros((size, size), dtype=complex) for size in sizes]
        for k, (count,) in enumerate(group["n_orbitals"][()]):
            green = np.linalg.inv(Z * np.eye(count) - group["hopping"][k, 0, :count, :count] @ [1, 1j])
            for i, size in enumerate(sizes):
                p = group["proj_mat"][k, 0, i, :size, :count] @ [1, 1j]
                greens[i] += group["bz_weights"][k] * p @ green @ adjoint(p)
        if not group["symm_op"][()]:
            return greens
        group, unfolded = file["dft_symmcorr_input"], np.zeros_like(greens)
        atoms = [group[f"orbits/{i}/atom"][()] for i in range(2)]
        for s in group["mat"]:
            for i, atom in enumerate(atoms):
                m, green = group[f"mat/{s}/{i}"][()] @ [1, 1j], greens[i].T if group["time_inv"][s][()] else greens[i]
                unfolded[atoms.index(group[f"perm/{s}/{atom - 1}"][()])] += m @ green @ adjoint(m) / len(group["mat"])
        return unfolded


def test_wedge_of_sriro3_gives_the_direct_sum_with_kramers_pairs():
    data = read_triqs(path := public_file("SrIrO3_rot.h5"))
    green, expected = local_green(data.up), direct_sum(path)
    with h5py.File(path) as file:
        first, second = (file[f"dft_input/rot_mat/{i}"][()] @ [1, 1j] for i in range(2))
    reversal = np.kron([[0, 1], [-1, 0]], np.diag([1, 1, -1, 1, -1]))  # two of the orbitals lack their factor i
    np.testing.assert_allclose(green[:10, :10], adjoint(first) @ expected[0] @ first, atol=1e-6)
    as_triqs_has_it = second.T @ expected[1].T @ second.conj()
    np.testing.assert_allclose(green[10:, 10:], reversal @ as_triqs_has_it.T @ reversal.T, atol=1e-6)
    np.testing.assert_allclose(green[:10, :10], reversal @ green[:10, :10].T @ reversal.T, atol=1e-4)
    levels = np.linalg.eigvalsh(green[:10, :10] + adjoint(green[:10, :10]))
    assert np.diff(levels)[::2].max() < 1e-4 < np.diff(levels)[1::2].min()
    assert data.spinors and data.down is None and data.spinor_rows[[0, 5]].tolist() == [[0, 5], [10, 15]]


def test_operations_of_sriro3_turn_spin_and_orbitals_together():
    data = read_triqs(public_file("SrIrO3_rot.h5"))
    coupling = np.kron(np.eye(2), spin_orbit(data.shells[1].harmonics))
    np.testing.assert_allclose(data.up.symmetrised(coupling), coupling, atol=1e-6)


def test_srvo3_from_wannier90_gives_the_direct_sum():
    data = read_triqs(path := public_file("SrVO3_soc.ref.h5"))
    for shell, expected in zip(data.shells, direct_sum(path), strict=True):
        np.testing.assert_allclose(local_green(data.up)[np.ix_(shell.orbitals, shell.orbitals)], expected, atol=1e-9)
        assert shell.harmonics is None and shell.l == 2
    assert data.spinors and data.spinor_rows is None


def atom(path, **changes):
    """Write one t2g shell with l.s and a field along z, whose local frame is the time reverse of the global one."""
    hamiltonian = spin_orbit(CUBIC[:, 2:]) + 0.1 * np.kron(PAULI[2], np.eye(3))
    group = {
        **{"SP": 1, "SO": 1, "symm_op": 0, "use_rotations": 1, "density_required": 5, "charge_below": 0},
        **{"corr_shells": [{"atom": 1, "sort": 1, "l": 2, "dim": 6, "SO": 1, "irep": 2}], "corr_to_inequiv": [0]},
        **{"T": [np.kron(np.eye(2), adjoint(CUBIC))], "dim_reps": [[4, 6]], "bz_weights": np.ones(1)},
        **{"rot_mat": [np.kron(1j * PAULI[1], np.eye(3))], "rot_mat_time_inv": [1], "n_orbitals": np.array([[6]])},
        **{"hopping": hamiltonian[None, None], "proj_mat": np.eye(6)[None, None, None] + 0j},
    }
    return read_triqs(write(path, {"dft_input": group | changes})), hamiltonian


def test_part_of_a_shell_in_a_time_reversed_frame_is_read_and_stored(tmp_path):
    data, hamiltonian = atom(tmp_path / "a.h5")
    write_input_file(tmp_path / "input.h5", Input({}, data))
    data = read_input_file(tmp_path / "input.h5").data
    np.testing.assert_allclose(local_green(data.up), np.linalg.inv(Z * np.eye(6) - hamiltonian), atol=1e-12)
    np.testing.assert_allclose(data.shells[0].harmonics, CUBIC[:, 2:], atol=1e-12)
    assert (data.spinors, data.shells[0].l, data.spinor_rows.tolist()) == (True, 2, [[0, 3], [1, 4], [2, 5]])


@pytest.mark.parametrize("placeholder", [np.zeros((10, 10)), np.eye(10)])
def test_placeholder_for_t_fixes_nothing(tmp_path, placeholder):
    data, _ = atom(tmp_path / "a.h5", T=[placeholder], use_rotations=0)
    assert data.spinors and data.spinor_rows is None and data.shells[0].harmonics is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"T": [np.linalg.eigh(spin_orbit(np.eye(5)))[1].T]}, "mixes the spins"),
        ({"T": [np.ones((10, 10))]}, "T should be unitary"),
        ({"T": [np.zeros((10, 10))]}, "rot_mat_time_inv"),
        ({"dim_reps": [[6, 4]]}, "dim_reps"),
    ],
)
def test_basis_that_cannot_be_used_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        atom(tmp_path / "a.h5", **changes)
