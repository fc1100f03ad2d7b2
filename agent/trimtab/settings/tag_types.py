"""The OPC UA types that carry a number, and the values that each can hold."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from trimtab.settings.fields import Number
from trimtab.signals import Encoding

TagType = Literal[
    "Double", "Float", "Boolean", "SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32", "Int64",
    "UInt64",
]  # fmt: skip

_LARGEST_FLOAT = 3.4028234663852886e38
# Values travel as doubles, which hold every whole number only up to here.
_LARGEST_WHOLE = 2**53
_RANGES: dict[TagType, tuple[float, float]] = {
    "Float": (-_LARGEST_FLOAT, _LARGEST_FLOAT),
    "Boolean": (0, 1),
    "SByte": (-(2**7), 2**7 - 1),
    "Byte": (0, 2**8 - 1),
    "Int16": (-(2**15), 2**15 - 1),
    "UInt16": (0, 2**16 - 1),
    "Int32": (-(2**31), 2**31 - 1),
    "UInt32": (0, 2**32 - 1),
    "Int64": (-_LARGEST_WHOLE, _LARGEST_WHOLE),
    "UInt64": (0, _LARGEST_WHOLE),
}


def _invertible(scale: float) -> float:
    if scale == 0:
        raise ValueError("the scale cannot be zero")
    return scale


ScaleFactor = Annotated[Number, AfterValidator(_invertible)]


def encoding_of(tag_type: TagType, scale: float = 1.0, offset: float = 0.0) -> Encoding:
    """A Boolean counts as an integer from 0 to 1."""
    if tag_type == "Double":
        return Encoding("double", scale, offset)
    lowest, highest = _RANGES[tag_type]
    return Encoding("float" if tag_type == "Float" else "integer", scale, offset, lowest, highest)


def bits_in(tag_type: TagType) -> int:
    """Zero unless it is an integer."""
    if "Int" in tag_type:
        return int(tag_type.partition("Int")[2])
    return 8 if tag_type.endswith("Byte") else 0


def typed(tag_type: TagType, raw: float) -> float | int | bool:
    """A raw value as the Python type that goes on the wire."""
    if tag_type in ("Double", "Float"):
        return float(raw)
    return bool(raw) if tag_type == "Boolean" else int(raw)
