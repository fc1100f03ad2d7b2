"""CasADi expressions as fast functions on NumPy arrays."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from trimtab.arrays import Array
from trimtab.model.expressions import ARITY, Algebra

_RENAMED = {"ln": ca.log, "abs": ca.fabs, "pow": ca.power}
_FOLDED = {
    "min": lambda *values: reduce(ca.fmin, values),
    "max": lambda *values: reduce(ca.fmax, values),
}
CASADI = Algebra(
    lambda text: ca.SX(float(text)),
    {name: (_RENAMED | _FOLDED).get(name) or getattr(ca, name) for name in ARITY},
)


def column(expressions: Sequence[Any]) -> Any:
    """A symbolic column vector, also of no elements."""
    return ca.vertcat(ca.SX(0, 1), *expressions)


class Compiled:
    """Evaluates one vector and any number of sparse matrices.

    It calls CasADi through a buffer, which takes a tenth of the time of an ordinary call on small
    models. The buffer is shared, so one instance serves one thread.
    """

    def __init__(self, arguments: Sequence[Any], vector: Any, *matrices: Any) -> None:
        self.patterns = [
            (matrix.shape, *(np.array(k, dtype=np.intp) for k in matrix.sparsity().get_triplet()))
            for matrix in matrices
        ]
        pieces = [
            ca.densify(vector),
            *(ca.vec(matrix.nz[:]) for matrix in matrices if matrix.nnz()),
        ]
        ends = np.cumsum([vector.numel(), *(matrix.nnz() for matrix in matrices)])
        self._slices = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]
        # The trailing zero keeps the buffer from being empty, which CasADi refuses.
        function = ca.Function("f", [column(arguments)], [column([*pieces, 0])])
        self._argument = np.zeros(function.nnz_in(0))
        self._result = np.zeros(function.nnz_out(0))
        self._buffer, self._run = function.buffer()
        self._buffer.set_arg(0, self._argument.data)
        self._buffer.set_res(0, self._result.data)

    def nonzeros(self, *arguments: Array) -> list[Array]:
        """The vector, and each matrix's entries in the order of its pattern."""
        np.concatenate(arguments, out=self._argument)
        self._run()
        result = self._result.copy()
        return [result[part] for part in self._slices]

    def dense(self, index: int, entries: Array) -> Array:
        shape, rows, columns = self.patterns[index]
        matrix = np.zeros(shape)
        matrix[rows, columns] = entries
        return matrix

    def __call__(self, *arguments: Array) -> list[Array]:
        vector, *matrices = self.nonzeros(*arguments)
        return [vector, *(self.dense(k, entries) for k, entries in enumerate(matrices))]
