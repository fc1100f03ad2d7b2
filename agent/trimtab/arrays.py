"""The array type used throughout, and its form in stored state."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


def as_array(values: Any) -> Array:
    """A fresh array of floats."""
    return np.array(values, dtype=np.float64)


def exact_mean(rows: Array) -> Array:
    """The mean of the rows. For a column that never changes, it is that value to the last bit."""
    return as_array(rows[-1] + (rows - rows[-1]).mean(axis=0))


StoredArray = Annotated[
    Array, PlainValidator(as_array), PlainSerializer(lambda a: a.tolist(), when_used="json")
]
"""An array field of a `Stored`. JSON keeps no shape for a matrix with no rows: reshape on use."""


class Stored(BaseModel):
    """A frozen value that passes through JSON unchanged, so that a journal can keep it.

    Journals outlive releases: give every field that you add a default.
    """

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")
