"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# The last three tell the reader what an array holds. NumPy's stubs lose the element type in
# arithmetic, so to the type checker they are all alike.
RealArray = Array
ComplexArray = Array
IntArray = Array


def diagonal(matrices: Array) -> Array:
    """The diagonals of a stack of matrices."""
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def diagonal_matrices(diagonals: Array) -> Array:
    """A stack of diagonal matrices."""
    return diagonals[..., None] * np.eye(diagonals.shape[-1])


def hermitian_power(matrices: Array, power: float) -> Array:
    """Of positive matrices."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * values[..., None, :] ** power) @ adjoint(vectors)


def hermitian_part(matrices: Array) -> Array:
    return (matrices + adjoint(matrices)) / 2


def unitary_part(matrix: Array) -> Array:
    """Return the nearest matrix with orthonormal columns."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def adjoint(matrices: Array) -> Array:
    return np.conj(np.swapaxes(matrices, -1, -2))


def packed(hermitian: Array) -> RealArray:
    """Hermitian matrices as real rows of n^2 numbers. The product of two rows is the trace of the matrices'."""
    return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], hermitian.shape[-1] ** 2)


def unpacked(rows: Array) -> ComplexArray:
    """The inverse of `packed`. It is linear, also for complex rows."""
    size = round(rows.shape[-1] ** 0.5)
    square = rows.reshape(*rows.shape[:-1], size, size)
    return (0.5 + 0.5j) * square + (0.5 - 0.5j) * square.swapaxes(-1, -2)
