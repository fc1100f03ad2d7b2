"""The array type used throughout, and its form in stored state."""

import base64
import zlib
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Integers = NDArray[np.intp]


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


def _pack(array: Array, kind: str) -> dict[str, Any]:
    with np.errstate(over="ignore"):
        data = zlib.compress(array.astype(kind).tobytes(), 1)
    return {"shape": array.shape, "kind": kind, "data": base64.b64encode(data).decode()}


def _unpack(value: Any) -> Array:
    if not isinstance(value, dict):
        return as_array(value)
    try:
        data = zlib.decompress(base64.b64decode(value["data"]))
        return as_array(np.frombuffer(data, value["kind"]).reshape(value["shape"]))
    except (zlib.error, KeyError, TypeError) as error:
        raise ValueError("the array is damaged") from error


Packed = Annotated[
    Array, PlainValidator(_unpack), PlainSerializer(lambda a: _pack(a, "<f8"), when_used="json")
]
"""As `StoredArray`, with half of the text, and it keeps its shape."""
Rounded = Annotated[
    Array, PlainValidator(_unpack), PlainSerializer(lambda a: _pack(a, "<f4"), when_used="json")
]
"""The same for a large one, of which seven digits are enough."""


class Stored(BaseModel):
    """A frozen value that passes through JSON unchanged, so that a journal can keep it.

    Journals outlive releases: give every field that you add a default.
    """

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")
