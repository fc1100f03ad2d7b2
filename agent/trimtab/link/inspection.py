"""Checking an agent file against its server, without writing anything."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta

from asyncua import ua

from trimtab.durations import format_duration
from trimtab.errors import Finding, InputError
from trimtab.link.binding import Binding, Point, Problem, bind, in_file_order
from trimtab.link.catalogue import Scale, scales
from trimtab.link.nodes import address_of
from trimtab.link.outlets import bind_outlets
from trimtab.link.sampler import Sampler
from trimtab.link.session import LinkDown, Session, attribute, value_of
from trimtab.settings.addresses import NodeName, parse_address
from trimtab.settings.agent import AgentFile
from trimtab.settings.document import Source
from trimtab.settings.fields import Range
from trimtab.settings.publish import RECOMMENDED
from trimtab.settings.tags import Measurement, Setpoint

Bounds = Mapping[str, tuple[float, float]]

# Some servers update their CurrentTime only once a second.
_SKEW_SECONDS = 5.0
_EXPIRY_NOTICE = timedelta(days=60)
# A range that was stored as a Float is off in the seventh digit.
_RANGE_SLACK = 1e-6
_SAME_UNIT = {"°": "deg", "²": "2", "³": "3", "^": "", " ": "", "L": "l"}
_WHOLE_ARRAY = (
    "the whole array is read and written back, so a change that someone else makes to another "
    "element in that instant is lost; a tag of its own is safer"
)


async def inspect_server(
    settings: AgentFile, source: Source, bounds: Bounds
) -> tuple[list[Finding], list[Finding]]:
    """Errors and warnings. ``bounds`` holds each setpoint's limits, in engineering units."""
    try:
        async with Session(settings.opcua, source) as session:
            binding = await bind(session, settings, session.namespaces)
            points = binding.points
            published = await scales(session, list({p.variable.node for p in points.values()}))
            errors = list(binding.errors.items())
            for name in (name for name in bounds if ("setpoints", name) in points):
                point = points["setpoints", name]
                errors += _range_conflicts(point, bounds[name], published[point.variable.node])
            errors += await _publishing(session, settings, source, bounds)
            warnings = [
                *await _clock_skew(session),
                *await _present_values(session, settings, binding, bounds),
                *_units(binding, published),
                *_habits(session, settings, binding),
                *_expiry(session),
            ]
    except LinkDown as error:
        return [source.finding(("opcua", "endpoint"), str(error))], []
    except InputError as error:
        return list(error.findings), []
    return in_file_order(errors, source), in_file_order(warnings, source)


async def _publishing(
    session: Session, settings: AgentFile, source: Source, bounds: Bounds
) -> list[Problem]:
    if not settings.publish.tags:
        return []
    outlets = await bind_outlets(session, settings, session.namespaces)
    found = list(outlets.errors.items())
    read_only = (path for path, variable in outlets.variables.items() if not variable.writable)
    found += [(path, "it is read-only for this user") for path in read_only]
    for name, limits in bounds.items():
        if point := outlets.numbers.get((*RECOMMENDED, name)):
            found += _range_conflicts(point, limits, Scale())
    try:
        async with Session(settings.opcua, source):
            pass
    except (LinkDown, InputError) as error:
        found.append((("publish",), f"publishing needs a second session, but {error}"))
    return found


def _range_conflicts(point: Point, limits: tuple[float, float], scale: Scale) -> Iterator[Problem]:
    encoding = point.encoding
    spans = {
        "the server's range": scale.range,
        f"what its type {point.tag_type} holds": (encoding.raw_min, encoding.raw_max),
    }
    for what, span in spans.items():
        if span is None:
            continue
        low, high = sorted(map(encoding.from_raw, span))
        slack = _RANGE_SLACK * max(map(abs, limits))
        if limits[0] < low - slack or limits[1] > high + slack:
            beyond = f"the limits {limits[0]:g} to {limits[1]:g} go beyond {what}"
            advice = 'narrow "min" and "max", or check "scale"'
            yield point.path, f"{beyond}, {low:g} to {high:g}; {advice}"
            break
    if not isinstance(point.tag, Setpoint):
        return
    step, largest = encoding.step(max(map(abs, limits))), point.tag.max_move
    if step > min(largest or math.inf, limits[1] - limits[0]) * (1 + _RANGE_SLACK):
        cause = f"the {point.tag_type} tag moves in steps of {step:g}, more than any allowed move"
        yield point.path, f'{cause}; check "scale" and "max_move"'


async def _clock_skew(session: Session) -> list[Problem]:
    before = time.time()
    clock = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
    theirs = value_of((await session.read([attribute(clock)]))[0])
    if not isinstance(theirs, datetime):
        return []
    skew = theirs.timestamp() - min(max(theirs.timestamp(), before), time.time())
    if abs(skew) <= _SKEW_SECONDS:
        return []
    message = (
        f"clock skew: the server's clock is {format_duration(abs(skew))} "
        f"{'ahead of' if skew > 0 else 'behind'} this computer's. The agent keeps its own time, "
        "but the two logs will not line up"
    )
    return [(("opcua", "endpoint"), message)]


async def _present_values(
    session: Session, settings: AgentFile, binding: Binding, bounds: Bounds
) -> list[Problem]:
    channels = [channel for channel in settings.channels if channel.path in binding.points]
    readings = await Sampler(session, [binding.points[c.path] for c in channels]).read()
    assert readings.stamps is not None
    found = []
    for number, channel in enumerate(channels):
        tag, value = channel.tag, readings.values[number]
        low, high = (tag.min, tag.max) if isinstance(tag, Range) else (None, None)
        if channel.role == "setpoint":
            low, high = bounds.get(channel.name, (low, high))
        if not math.isfinite(value):
            found.append(
                (channel.path, f"it reads {readings.faults.get(number, value)} at present")
            )
        elif low is not None and value < low:
            found.append((channel.path, f"it reads {value:g} at present, below its min {low:g}"))
        elif high is not None and value > high:
            found.append((channel.path, f"it reads {value:g} at present, above its max {high:g}"))
        elif channel.path == ("handshake", "enable") and not value:
            found.append((channel.path, "it is off at present, so no setpoint would be written"))
        elif channel.role == "in_service" and not value:
            found.append((channel.path, "it is off at present, so this input would not move"))
        if isinstance(tag, Measurement) and tag.stale_after and math.isnan(readings.stamps[number]):
            found.append((channel.path, 'the server sends no timestamp for "stale_after" to watch'))
    return found


def _units(binding: Binding, published: Mapping[ua.NodeId, Scale]) -> Iterator[Problem]:
    for point in binding.points.values():
        tag, theirs = point.tag, published[point.variable.node].unit
        ours = tag.unit if isinstance(tag, Setpoint | Measurement) else ""
        converted = (tag.scale, tag.offset) != (1, 0)
        if ours and theirs and not converted and _spelling(ours) != _spelling(theirs):
            yield point.path, f'its unit is "{ours}" here, but "{theirs}" on the server'


def _spelling(unit: str) -> str:
    return "".join(_SAME_UNIT.get(letter, letter) for letter in unit)


def _habits(session: Session, settings: AgentFile, binding: Binding) -> Iterator[Problem]:
    written = Counter(point.variable.node for point in binding.targets.values())
    for point in binding.targets.values():
        if not point.variable.writable and point.path not in binding.errors:
            yield point.path, "it is read-only for this user, so closed_loop mode would not start"
        shared = (point.variable.length or 0) > written[point.variable.node]
        if shared and settings.opcua.array_writes == "whole":
            yield point.path, _WHOLE_ARRAY
    numbered = []
    for point in binding.points.values():
        address = parse_address(point.tag.node)
        if (
            isinstance(address, NodeName)
            and isinstance(address.namespace, int)
            and address.namespace > 1
        ):
            numbered.append(point)
    if numbered:
        better = address_of(numbered[0].variable.node, session.namespaces)
        others = f" ({len(numbered) - 1} more use one)" if numbered[1:] else ""
        yield numbered[0].path, f'a download can change an "ns=" index{others}; "{better}" is safer'


def _expiry(session: Session) -> Iterator[Problem]:
    credentials = session.credentials
    held = {
        "the agent's": credentials.application and credentials.application.certificate,
        "the user's": credentials.user and credentials.user.certificate,
        "the server's": credentials.server,
    }
    for whose, certificate in held.items():
        if certificate and certificate.not_valid_after_utc < datetime.now(UTC) + _EXPIRY_NOTICE:
            day = f"{certificate.not_valid_after_utc:%Y-%m-%d}"
            yield ("opcua", "security"), f"{whose} certificate expires on {day}"
