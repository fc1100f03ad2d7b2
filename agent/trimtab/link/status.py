"""What a status code says of a value that was read, or of a write (OPC UA Part 4, StatusCode)."""

from collections.abc import Collection
from typing import Any

from asyncua import ua

from trimtab.settings.tags import Qualifier
from trimtab.signals import WriteStatus

STRUCTURE_CHANGED, SEMANTICS_CHANGED = 1 << 15, 1 << 14

_CODE = 0xFFFF0000
_RESERVED_INFO_TYPE = 1 << 11
_LIMITS: dict[int, Qualifier] = {0x100: "LimitLow", 0x200: "LimitHigh", 0x300: "Constant"}
_CALCULATED = 0b11

# Every other Good sub-code, also one that a later edition adds, marks a value that is forced,
# edited, clamped, substituted or absent.
_FROM_THE_PROCESS = (
    "Good",
    "GoodOverload",
    "GoodSubNormal",
    "GoodCompletesAsynchronously",
    "GoodCascade",
    "GoodCascadeInitializationAcknowledged",
    "GoodCascadeInitializationRequest",
    "GoodCascadeNotInvited",
    "GoodCascadeNotSelected",
)
NODE_GONE = (
    "BadNodeIdUnknown",
    "BadNodeIdInvalid",
    "BadAttributeIdInvalid",
    "BadObjectDeleted",
    "BadNotFound",
    "BadNoMatch",
)
REDEFINED = (
    *NODE_GONE,
    "BadTypeMismatch",
    "BadDataTypeIdUnknown",
    "BadDataEncodingInvalid",
    "BadIndexRangeInvalid",
    "BadIndexRangeNoData",
    "BadIndexRangeDataMismatch",
)
# A gateway gives these when it has lost track of a write that it had already passed on.
_IN_DOUBT = (
    "BadTimeout",
    "BadRequestTimeout",
    "BadCommunicationError",
    "BadNoCommunication",
    "BadConnectionClosed",
    "BadInternalError",
    "BadUnexpectedError",
)


def code_name(status: ua.StatusCode | None) -> str:
    """The name alone, whatever the flags. A code that has no name is given as a number."""
    code = status.value & _CODE if status else 0
    if known := ua.status_codes.code_to_name_doc.get(code):
        return str(known[0])
    return f"{('Good', 'Uncertain', 'Bad', 'Bad')[code >> 30]} 0x{code:08X}"


def _info(status: ua.StatusCode | None) -> list[Qualifier]:
    """The info bits count also where a server forgets to set their InfoType."""
    bits = status.value if status and not status.value & _RESERVED_INFO_TYPE else 0
    found: list[Qualifier] = [_LIMITS[bits & 0x300]] if bits & 0x300 else []
    return [*found, "Calculated"] if bits & _CALCULATED else found


def name_of(status: ua.StatusCode | None) -> str:
    """The name with its flags, as in ``Good, LimitHigh``."""
    flags = {"StructureChanged": STRUCTURE_CHANGED, "SemanticsChanged": SEMANTICS_CHANGED}
    changes = (name for name, bit in flags.items() if status and status.value & bit)
    return ", ".join((code_name(status), *_info(status), *changes))


def objection(status: ua.StatusCode | None, accepted: Collection[str] = ()) -> str | None:
    """The part of the status that says not to believe the value, if there is one."""
    name = code_name(status)
    if name not in _FROM_THE_PROCESS and name not in accepted:
        return name
    doubts = [flag for flag in _info(status) if flag not in accepted]
    return ", ".join((name, *doubts)) if doubts else None


def says_redefined(status: ua.StatusCode | None) -> bool:
    """Whether the node may no longer be what it was, so that its metadata must be read again."""
    flagged = status and status.value & (STRUCTURE_CHANGED | SEMANTICS_CHANGED)
    return bool(flagged) or code_name(status) in REDEFINED


def value_of(result: ua.DataValue) -> Any:
    """The value if its status is any kind of Good, else None. A sample needs `objection` too."""
    good = result.StatusCode is None or result.StatusCode.is_good()
    return result.Value.Value if good and result.Value else None


def judge(code: ua.StatusCode) -> WriteStatus:
    name = code_name(code)
    if not code.is_good():
        in_doubt = code.is_uncertain() or name in _IN_DOUBT
        return WriteStatus("unknown" if in_doubt else "refused", name)
    if name == "GoodCompletesAsynchronously":
        return WriteStatus("accepted", asynchronous=True)
    return WriteStatus("accepted", objection(code) or "")
