"""The dft_input group of a TRIQS archive, as its converters write it for Wien2k, VASP, Elk and Wannier90.

Where the projectors only pick out orbitals, H(k) is kept as it is. Otherwise the lattice's orbitals are those of the
correlated shells, one shell after the other, each in the archive's local frame. Spinors keep the archive's order.
"""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.linalg import block_diag

from hpcdmft.arrays import Array, ComplexArray, IntArray, adjoint, unitary_part
from hpcdmft.errors import InputError
from hpcdmft.formats import data, triqs_spinors
from hpcdmft.formats.data import FileShell, LatticeData
from hpcdmft.formats.kramers import ordered_rows
from hpcdmft.lattice.samples import KPoints, Samples
from hpcdmft.runtime.memory import require_memory

UNITARITY = 1e-3


def read_triqs(path: Path) -> LatticeData:
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:  # through a stream, HDF5 takes no lock
            if "dft_input" not in file:
                raise InputError(f"{path} has no group dft_input. Run one of TRIQS's converters first.")
            return _Archive(path, file).read()
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError) as error:
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"cannot read {path}: {os.strerror(error.errno)}") from None
        raise InputError(f"{path} is damaged, or is not a TRIQS archive ({error})") from None


class _Archive:
    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path, self.file, self.group = path, file, file["dft_input"]
        self.shells = self._get("corr_shells")
        self.sizes = [int(shell["dim"]) for shell in self.shells]
        self._require(len(self.sizes) > 0 and min(self.sizes) > 0, "corr_shells", "a list of shells")
        data.check_orbitals(path, sum(self.sizes))
        self.spans = np.split(np.arange(sum(self.sizes)), np.cumsum(self.sizes)[:-1])
        self.has_spinors = bool(self._get("SO"))
        agree = all(bool(shell["SO"]) == self.has_spinors for shell in self.shells)
        self._require(agree, "SO", "the same for the archive and for each shell, with spin-orbit coupling or without")
        self._require(not self.has_spinors or not any(n % 2 for n in self.sizes), "corr_shells", "of even sizes")

    def read(self) -> LatticeData:
        on_wedge = bool(self._get("symm_op"))
        harmonics, spinor_rows = self._spinor_basis(on_wedge)
        rotations = self._rotations(harmonics)
        spins = self._samples()
        picks = [None if on_wedge or spinor_rows is not None else _picked_orbitals(samples) for samples in spins]
        if picks[0] is not None and picks[-1] is not None and np.array_equal(picks[0], picks[-1]):
            spins = [replace(samples, projectors=None) for samples in spins]
            shells = [FileShell(picks[0][span], rotation) for span, rotation in zip(self.spans, rotations, strict=True)]
            notes = ["the orbitals are those of H(k)"]
        elif self.has_spinors and spinor_rows is None:  # such a rotation may mix the spins, on which U depends
            shells = [FileShell(span, rotation) for span, rotation in zip(self.spans, rotations, strict=True)]
            rotations = [np.eye(size) for size in self.sizes]
            notes = [f"the spinors are projected from up to {spins[0].hamiltonians.shape[1]} bands"]
        else:
            frame = adjoint(block_diag(*rotations))
            spins = [replace(samples, projectors=frame @ samples.projectors) for samples in spins]
            shells = [FileShell(span) for span in self.spans]
            notes = [f"the orbitals are projected from up to {spins[0].hamiltonians.shape[1]} bands, in local frames"]
        shells = [
            replace(shell, harmonics=own, l=int(stated["l"]))
            for shell, own, stated in zip(shells, harmonics, self.shells, strict=True)
        ]
        if on_wedge:
            symmetries, reversing = self._symmetries(block_diag(*rotations))
            lattices = [KPoints(samples, None, symmetries, reversing) for samples in spins]
            notes.append(f"an irreducible wedge, with {len(symmetries)} symmetry operations")
        elif "kpts" in self.group and self._get("kpts").shape == (len(spins[0]), 3):
            lattices = [KPoints.at(self._get("kpts"), samples) for samples in spins]
        else:
            lattices = list(map(KPoints, spins))
        electrons = float(self._get("density_required") - self._get("charge_below"))
        down = lattices[1] if len(lattices) > 1 else None
        return LatticeData(
            lattices[0],
            down,
            tuple(shells),
            electrons,
            (self.path.name,),
            tuple(notes),
            spinors=self.has_spinors,
            spinor_rows=spinor_rows,
        )

    def _spinor_basis(self, on_wedge: bool) -> tuple[list[ComplexArray | None], IntArray | None]:
        """Return each shell's orbitals in spherical harmonics, and the rows by (orbital, spin), where T gives them."""
        unknown: list[ComplexArray | None] = [None] * len(self.shells)
        if not self.has_spinors or "T" not in self.group:
            return unknown, None
        transforms = self._get("T")
        # VASP's placeholder is the unit matrix. Wien2k and Elk, which always write a wedge, mean it.
        if all(not t.any() or (not on_wedge and np.array_equal(t, np.eye(len(t)))) for t in transforms):
            return unknown, None
        harmonics: list[ComplexArray | None] = []
        for number, (shell, kind) in enumerate(zip(self.shells, self._get("corr_to_inequiv"), strict=True), 1):
            transform, size = transforms[kind], 4 * int(shell["l"]) + 2
            self._require(transform.shape == (size, size) and _is_unitary(transform), "T", f"unitary, of size {size}")
            if (block := triqs_spinors.spin_block(transform)) is None:
                raise InputError(
                    f"{self.path}: the basis T of correlated shell {number} mixes the spins or differs between them, "
                    "so its rows are not an orbital with a spin. Project on cubic or spherical harmonics instead; "
                    'impurity.basis = "auto" then finds the j states.'
                )
            sizes = np.ravel(self._get("dim_reps")[kind]).tolist() if shell["dim"] < size else []
            harmonics.append(triqs_spinors.shell_harmonics(block, shell["dim"] // 2, sizes, shell.get("irep", 0)))
            self._require(harmonics[-1] is not None, "dim_reps", f"such that it finds shell {number} among T's rows")
        return harmonics, np.concatenate([ordered_rows(span, "blocks") for span in self.spans])

    def _samples(self) -> list[Samples]:
        """One for each spin."""
        hopping, projectors, counts, weights = map(self._get, ("hopping", "proj_mat", "n_orbitals", "bz_weights"))
        points, spins, bands = len(weights), 1 + bool(self._get("SP") and not self.has_spinors), hopping.shape[-1]
        self._require(weights.ndim == 1 and weights.min() > 0, "bz_weights", "positive")
        self._require(hopping.shape == (points, spins, bands, bands), "hopping", "by (k, spin, band, band)")
        expected = (points, spins, len(self.sizes), max(self.sizes), bands)
        self._require(
            projectors.shape == expected and np.abs(projectors).max() < 100,
            "proj_mat",
            f"of the shape {expected}, and of order 1",
        )
        fits = counts.shape == (points, spins) and 1 <= counts.min() <= counts.max() <= bands
        self._require(fits, "n_orbitals", f"by (k, spin), from 1 to {bands}")
        stacked = np.concatenate([projectors[:, :, shell, :size] for shell, size in enumerate(self.sizes)], axis=2)
        found = []
        for spin, count in enumerate(counts.T.astype(int)):
            exists, most = np.arange(bands) < count[:, None], count.max()
            matrices = (hopping[:, spin] * exists[:, :, None] * exists[:, None, :])[:, :most, :most]
            found.append(
                Samples(
                    data.hermitian_samples(f"{self.path}: dft_input/hopping", matrices),
                    projectors=(stacked[:, spin] * exists[:, None, :])[..., :most].astype(complex),
                    band_counts=count if count.min() < most else None,
                    weights=data.relative_weights(weights),
                )
            )
        return found

    def _rotations(self, harmonics: list[ComplexArray | None]) -> list[ComplexArray]:
        """Return for each shell the R with which its local G is R^+ G R.

        TRIQS transposes that G as well if a shell of spinors is marked in `rot_mat_time_inv`. Projectors cannot do
        so, and the time reversal is therefore taken out of R. Such a site's G is the time reverse of TRIQS's.
        """
        if not self._get("use_rotations"):
            return [np.eye(size, dtype=complex) for size in self.sizes]
        rotations = self._unitaries(self._get("rot_mat"), "rot_mat")
        for index in np.flatnonzero(self._get("rot_mat_time_inv")) if self.has_spinors else ():
            own = harmonics[index]
            reversal = np.zeros((1, 1)) if own is None else triqs_spinors.time_reversal(own)
            self._require(_is_unitary(reversal), "T", "a basis that time reversal keeps, since rot_mat_time_inv is set")
            rotations[index] = rotations[index] @ adjoint(reversal)
        return rotations

    def _symmetries(self, frame: ComplexArray) -> tuple[ComplexArray, IntArray]:
        """In the local frames, over the orbitals of all the shells."""
        if "dft_symmcorr_input" not in self.file:
            raise InputError(f"{self.path} holds a wedge of the zone, but no dft_symmcorr_input to unfold it with")
        group = self.file["dft_symmcorr_input"]
        orbits, perms, blocks, reversing = (self._get(name, group) for name in ("orbits", "perm", "mat", "time_inv"))
        self._require(len(blocks) > 0, "mat", "a list of operations")
        matrices = np.zeros((len(blocks), *frame.shape), dtype=complex)
        for matrix, perm, own, reverses in zip(matrices, perms, blocks, reversing, strict=True):
            for orbit, span, block in zip(orbits, self.spans, self._unitaries(own, "mat"), strict=True):
                image = orbits.index(orbit | {"atom": perm[int(orbit["atom"]) - 1]})
                matrix[np.ix_(self.spans[image], span)] = block
            matrix[:] = adjoint(frame) @ matrix @ (frame.conj() if reverses else frame)
            self._require(_is_unitary(matrix), "perm", "a permutation of the atoms")
        return matrices, np.array(reversing, dtype=int)

    def _unitaries(self, matrices: Any, name: str) -> list[ComplexArray]:
        """One for each shell. Their rounding is removed."""
        sound = [np.shape(m) for m in matrices] == [(n, n) for n in self.sizes] and all(map(_is_unitary, matrices))
        self._require(sound, name, "a unitary matrix for each correlated shell")
        return list(map(unitary_part, matrices))

    def _get(self, name: str, group: h5py.Group | None = None) -> Any:
        group = self.group if group is None else group
        if name not in group:
            raise InputError(f"{self.path} lacks {group.name}/{name}. Convert it again with TRIQS 1.2 or later.")
        return self._decoded(group[name])

    def _decoded(self, node: h5py.Group | h5py.Dataset) -> Any:
        if isinstance(node, h5py.Group):
            if all(name.isdecimal() for name in node):
                return [self._decoded(node[name]) for name in sorted(node, key=int)]
            return {name: self._decoded(child) for name, child in node.items()}
        require_memory(40 * node.size, f"{self.path}: {node.name}", "Use fewer k points or bands.")
        values = np.asarray(node[()])
        if values.dtype.kind not in "biufc" or not np.isfinite(values).all():
            raise InputError(f"{self.path}: {node.name} should hold finite numbers")
        return values @ [1, 1j] if "__complex__" in node.attrs else values if values.ndim else values.item()

    def _require(self, holds: Any, name: str, what: str) -> None:
        if not holds:
            raise InputError(f"{self.path}: {name} should be {what}. Is the archive damaged?")


def _is_unitary(matrix: Array) -> bool:
    return bool(np.abs(matrix).max() < 2 and np.allclose(matrix @ adjoint(matrix), np.eye(len(matrix)), 0, UNITARITY))


def _picked_orbitals(samples: Samples) -> IntArray | None:
    """The states that the projectors pick, if that is all that they do."""
    assert samples.projectors is not None
    picked = np.abs(samples.projectors[0]).argmax(axis=1)
    picking = np.allclose(samples.projectors, np.eye(samples.projectors.shape[2])[picked], 0, 1e-12)
    return picked if picking and samples.band_counts is None and len(set(picked)) == len(picked) else None
