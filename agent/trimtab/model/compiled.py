"""CasADi expressions as fast functions on NumPy arrays."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from trimtab.arrays import Array
from trimtab.model.algebra import CASADI

__all__ = ["CASADI", "Compiled", "Dense", "by_rows", "column"]


def column(expressions: Sequence[Any]) -> Any:
    """A symbolic column vector, also of no elements."""
    return ca.vertcat(ca.SX(0, 1), *expressions)


class _Buffered:
    """Calls CasADi through a buffer, which takes a tenth of the time of a call on small models.

    The buffer is shared, so one instance serves one thread.
    """

    def __init__(self, arguments: Sequence[Any], pieces: Sequence[Any]) -> None:
        ends = np.cumsum([piece.numel() for piece in pieces]).tolist()
        self._slices = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]
        # The trailing zero keeps the buffer from being empty, which CasADi refuses.
        results = column([*(piece for piece in pieces if piece.numel()), 0])
        function = ca.Function("f", [column(arguments)], [results])
        self._argument = np.zeros(function.nnz_in(0))
        self._result = np.zeros(function.nnz_out(0))
        self._buffer, self._run = function.buffer()
        self._buffer.set_arg(0, self._argument.data)
        self._buffer.set_res(0, self._result.data)

    def _call(self, arguments: Sequence[Array]) -> Array:
        np.concatenate(arguments, out=self._argument)
        self._run()
        return self._result.copy()


def by_rows(matrix: Any) -> Any:
    """A symbolic matrix as a column, in the order of NumPy's ``ravel``."""
    return ca.vec(ca.densify(matrix).T)


class Dense(_Buffered):
    """Evaluates vectors and small matrices, in the shapes given with them."""

    def __init__(self, arguments: Sequence[Any], *results: tuple[Any, tuple[int, ...]]) -> None:
        super().__init__(arguments, [by_rows(result) for result, _ in results])
        self._parts = [(part, x[1]) for part, x in zip(self._slices, results, strict=True)]

    def __call__(self, *arguments: Array) -> list[Array]:
        result = self._call(arguments)
        return [result[part].reshape(shape) for part, shape in self._parts]


class Compiled(_Buffered):
    """Evaluates one vector and any number of sparse matrices."""

    def __init__(self, arguments: Sequence[Any], vector: Any, *matrices: Any) -> None:
        self.patterns = [
            (matrix.shape, *(np.array(k, dtype=np.intp) for k in matrix.sparsity().get_triplet()))
            for matrix in matrices
        ]
        entries = (ca.vec(matrix.nz[:]) if matrix.nnz() else column([]) for matrix in matrices)
        super().__init__(arguments, [ca.densify(vector), *entries])

    def nonzeros(self, *arguments: Array) -> list[Array]:
        """The vector, and each matrix's entries in the order of its pattern."""
        result = self._call(arguments)
        return [result[part] for part in self._slices]

    def dense(self, index: int, entries: Array) -> Array:
        shape, rows, columns = self.patterns[index]
        matrix = np.zeros(shape)
        matrix[rows, columns] = entries
        return matrix

    def __call__(self, *arguments: Array) -> list[Array]:
        vector, *matrices = self.nonzeros(*arguments)
        return [vector, *(self.dense(k, entries) for k, entries in enumerate(matrices))]
