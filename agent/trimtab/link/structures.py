"""Decoding a structure, such as a PLC's user-defined type (OPC UA Part 6, 5.2.6 to 5.2.8).

asyncua can make classes for these, but keeps them for the whole process under their node ids. After
a download it would decode new values by the old layout.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives, struct_to_binary, unpack_uatype

from trimtab.errors import suggest

_ON_THE_WIRE = {"Structure": "ExtensionObject"} | dict.fromkeys(
    ("BaseDataType", "Number", "Integer", "UInteger"), "Variant"
)


@dataclass(frozen=True)
class Member:
    name: str
    type: "Layout | str"
    """A structure, or the name of a built-in type."""
    rank: int = 0
    optional: bool = False


@dataclass(frozen=True)
class Layout:
    members: tuple[Member, ...]
    is_union: bool = False

    def decode(self, value: Any) -> dict[str, Any]:
        """The members by name. Raises ValueError unless the value fits the layout exactly."""
        try:
            # asyncua has already decoded the types that it knows.
            raw = value.Body if isinstance(value, ua.ExtensionObject) else struct_to_binary(value)
            data = Buffer(raw or b"")
            members = self._read(data)
        except (ua.UaError, struct.error, TypeError, KeyError, AttributeError) as error:
            raise ValueError("the value does not fit its type's definition") from error
        if len(data):
            raise ValueError("the value is longer than its type's definition")
        return members

    def type_of(self, steps: Sequence[str | int]) -> str:
        """The built-in type of a member. Raises ValueError with the cause."""
        member, where = Member("", self), "it"
        for step in steps:
            if isinstance(step, int):
                if member.rank != 1:
                    raise ValueError(f"{where} is not an array of one dimension")
                member = Member(member.name, member.type)
                continue
            if member.rank or isinstance(member.type, str):
                break
            known = {inner.name: inner for inner in member.type.members}
            if step not in known:
                raise ValueError(f'{where} has no member "{step}" {suggest(step, known)}')
            member, where = known[step], f'its member "{step}"'
        else:
            if isinstance(member.type, Layout) and not member.rank:
                names = ", ".join(inner.name for inner in member.type.members)
                raise ValueError(f"{where} is a structure; choose one of its members ({names})")
            if isinstance(member.type, str) and not member.rank:
                return member.type
        if member.rank:
            raise ValueError(f"{where} is an array; choose an element, as in {member.name}[0]")
        raise ValueError(f"{where} has the type {member.type}, which has no members")

    def _read(self, data: Buffer) -> dict[str, Any]:
        present = self.members
        if self.is_union:
            chosen = Primitives.UInt32.unpack(data)
            present = present[chosen - 1 : chosen] if chosen else ()
        elif optional := [member for member in present if member.optional]:
            mask = Primitives.UInt32.unpack(data)
            absent = [member for bit, member in enumerate(optional) if not mask >> bit & 1]
            present = tuple(member for member in present if member not in absent)
        return {member.name: _read_member(member, data) for member in present}


def pick(members: Any, steps: Sequence[str | int]) -> Any:
    """None for a member that this value leaves out."""
    try:
        for step in steps:
            members = members[step]
    except (LookupError, TypeError):
        return None
    return members


def _read_member(member: Member, data: Buffer) -> Any:
    if not member.rank:
        return _read_one(member.type, data)
    count = max(Primitives.Int32.unpack(data), 0)
    if member.rank > 1 and count:  # that was the number of dimensions
        count = math.prod(max(Primitives.Int32.unpack(data), 0) for _ in range(count))
    if count > len(data):
        raise ValueError("an array is longer than the value that holds it")
    return [_read_one(member.type, data) for _ in range(count)]


def _read_one(kind: Layout | str, data: Buffer) -> Any:
    if isinstance(kind, Layout):
        return kind._read(data)
    return unpack_uatype(ua.VariantType[_ON_THE_WIRE.get(kind, kind)], data)
