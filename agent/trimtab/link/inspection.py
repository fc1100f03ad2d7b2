"""Checking an agent file against its server. Nothing is written unless that is asked for."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta

from asyncua import ua

from trimtab.durations import format_duration
from trimtab.errors import Finding, InputError
from trimtab.link.binding import Binding, Point, Problem, bind, in_file_order
from trimtab.link.catalogue import Scale, scale_of
from trimtab.link.identity import acceptance_code
from trimtab.link.nodes import address_of
from trimtab.link.outlets import Outlets, bind_outlets
from trimtab.link.sampler import Sampler
from trimtab.link.session import LinkDown, Session, attribute
from trimtab.link.status import value_of
from trimtab.link.survey import Survey, survey
from trimtab.link.trial import Trial
from trimtab.link.watch import Watch
from trimtab.records import Commissioning
from trimtab.settings.addresses import NodeName, format_path, parse_address
from trimtab.settings.agent import AgentFile
from trimtab.settings.document import Source
from trimtab.settings.fields import Range
from trimtab.settings.publish import RECOMMENDED
from trimtab.settings.tags import Flag, Measurement, Setpoint, WrittenTag
from trimtab.signals import SWITCH, Readings, readback_of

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


_OFF = {
    "enable": "no setpoint would be written",
    "in_service": "this input would not move",
    "quality": "the measurement would count as bad",
}


async def inspect_server(
    settings: AgentFile,
    source: Source,
    bounds: Bounds,
    commissioning: Commissioning | None = None,
    try_writes: bool = False,
) -> tuple[list[Finding], list[Finding]]:
    """Errors and warnings. ``bounds`` holds each setpoint's limits, in engineering units."""
    try:
        async with Session(settings.opcua, source) as session:
            session.check_fit()
            seen = await survey(session, settings.all_tags, (), commissioning)
            binding = await bind(session, settings, seen)
            outlets = await bind_outlets(session, settings, seen)
            errors = [*binding.errors.items(), *_changes(seen)]
            for name in (name for name in bounds if ("setpoints", name) in binding.points):
                point = binding.points["setpoints", name]
                scale = scale_of(seen.found[point.path].properties)
                errors += _range_conflicts(point, bounds[name], scale)
            errors += await _publishing(session, settings, source, outlets, bounds)
            watch = Watch(
                session,
                seen.found,
                [p for p, t in settings.all_tags.items() if isinstance(t, WrittenTag)],
            )
            sampler = Sampler(
                session, [binding.points.get(c.path) for c in settings.channels], watch
            )
            started, readings = time.monotonic(), await sampler.read()
            warnings = [
                *_slowness(settings, time.monotonic() - started),
                *await _clock_skew(session),
                *_present_values(settings, binding, readings, bounds),
                *_switches(binding, bounds),
                *_units(binding, seen),
                *_habits(settings, binding),
                *_addresses(session, seen),
                *_expiry(session),
                *((("opcua",), warning) for warning in session.warnings),
            ]
            if try_writes and errors:
                warnings.append((("setpoints",), "no write was tried: mend the problems first"))
            elif try_writes:
                trial = Trial(session, settings, binding, readings, bounds)
                errors, notes = await trial.run(watch, outlets)
                warnings += notes
    except LinkDown as error:
        return [source.finding(("opcua", "endpoint"), str(error))], []
    except InputError as error:
        return list(error.findings), []
    return in_file_order(errors, source), in_file_order(warnings, source)


def _changes(seen: Survey) -> Iterator[Problem]:
    code = acceptance_code({path: seen.identities[path] for path in seen.changes})
    for path, change in seen.changes.items():
        advice = f'correct the address or, if the change is meant, run with "--accept-tags {code}"'
        yield path, f"this is not the tag that was commissioned: {change}; {advice}"


def _slowness(settings: AgentFile, seconds: float) -> Iterator[Problem]:
    if seconds > (allowed := settings.opcua.max_age):
        took = f"a sample took {seconds:.2g} s, and the agent acts on none that takes over"
        yield ("opcua",), f'{took} {allowed:g} s; look for a dead device, or raise "max_age"'


async def _publishing(
    session: Session, settings: AgentFile, source: Source, outlets: Outlets, bounds: Bounds
) -> list[Problem]:
    if not settings.publish.tags:
        return []
    found = list(outlets.errors.items())
    read_only = (path for path, variable in outlets.variables.items() if not variable.writable)
    found += [(path, "it is read-only for this user") for path in read_only]
    for name, limits in bounds.items():
        if point := outlets.numbers.get((*RECOMMENDED, name)):
            found += _range_conflicts(point, limits, Scale())
    try:
        async with Session(settings.opcua, source, session.limits):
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


def _present_values(
    settings: AgentFile, binding: Binding, readings: Readings, bounds: Bounds
) -> list[Problem]:
    assert readings.stamps is not None
    found = []
    for number, channel in enumerate(settings.channels):
        if channel.path not in binding.points:
            continue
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
        elif isinstance(tag, Flag) and not value:
            found.append((channel.path, f"it is off at present, so {_OFF[str(channel.path[-1])]}"))
        if isinstance(tag, Measurement) and tag.stale_after and math.isnan(readings.stamps[number]):
            found.append((channel.path, 'the server sends no timestamp for "stale_after" to watch'))
    return found


def _switches(binding: Binding, bounds: Bounds) -> Iterator[Problem]:
    for name, limits in bounds.items():
        if (point := binding.points.get(("setpoints", name))) and point.encoding.is_switch(*limits):
            yield point.path, f"its {point.tag_type} tag has only a few values: {SWITCH}"


def _units(binding: Binding, seen: Survey) -> Iterator[Problem]:
    for point in binding.points.values():
        tag, theirs = point.tag, scale_of(seen.found[point.path].properties).unit
        ours = tag.unit if isinstance(tag, Setpoint | Measurement) else ""
        converted = (tag.scale, tag.offset) != (1, 0)
        if ours and theirs and not converted and _spelling(ours) != _spelling(theirs):
            yield point.path, f'its unit is "{ours}" here, but "{theirs}" on the server'


def _spelling(unit: str) -> str:
    return "".join(_SAME_UNIT.get(letter, letter) for letter in unit)


def _habits(settings: AgentFile, binding: Binding) -> Iterator[Problem]:
    written = Counter(point.variable.node for point in binding.targets.values())
    for point in binding.targets.values():
        if not point.variable.writable and point.path not in binding.errors:
            yield point.path, "it is read-only for this user, so closed_loop mode would not start"
        shown, tag = binding.encodings.get(readback_of(str(point.path[-1]))), point.tag
        if (
            shown
            and isinstance(tag, Setpoint)
            and (step := shown.step(0)) > (tag.max_move or math.inf)
        ):
            yield point.path, f"its read-back has steps of {step:g}, so one move may not show in it"
        shared = (point.variable.length or 0) > written[point.variable.node]
        if shared and settings.opcua.array_writes == "whole":
            yield point.path, _WHOLE_ARRAY


def _addresses(session: Session, seen: Survey) -> Iterator[Problem]:
    """Each opaque id that is written gets a line, so that a person sees which tag it is now."""
    indexed, opaque = [], []
    for path, found in seen.found.items():
        address = parse_address(found.tag.node)
        if isinstance(address, NodeName) and address.namespace != 0 and path not in seen.changes:
            indexed += [path] * (isinstance(address.namespace, int) and address.namespace > 1)
            opaque += [path] * (not isinstance(address.identifier, str))
    read = [path for path in opaque if not isinstance(seen.found[path].tag, WrittenTag)]
    for path in (path for path in opaque if path not in read[1:]):
        found, identity = seen.found[path], seen.identities[path]
        kind = "a numeric" if isinstance(found.variable.node.Identifier, int) else "an opaque"
        others = f" ({len(read) - 1} more that are read have one)" * (
            path in read and len(read) > 1
        )
        now = f'It is now named "{identity.name}", and the server does not show its folder'
        if identity.path:
            now = f'It is now "{format_path(identity.path)}", which is the safer address'
        yield path, f"a download or a restart can give {kind} id to another tag{others}. {now}"
    if indexed := [path for path in indexed if path not in opaque]:
        better = address_of(seen.found[indexed[0]].variable.node, session.namespaces)
        others = f" ({len(indexed) - 1} more use one)" if indexed[1:] else ""
        yield indexed[0], f'a download can change an "ns=" index{others}; "{better}" is safer'


def _expiry(session: Session) -> Iterator[Problem]:
    credentials = session.credentials
    held = {
        "the agent's": credentials.application and credentials.application.certificate,
        "the user's": credentials.user and credentials.user.certificate,
        "the server's": credentials.server,
    }
    for whose, certificate in held.items():
        left = certificate.not_valid_after_utc - datetime.now(UTC) if certificate else timedelta()
        if certificate and timedelta() < left < _EXPIRY_NOTICE:
            day = f"{certificate.not_valid_after_utc:%Y-%m-%d}"
            yield ("opcua", "security"), f"{whose} certificate expires on {day}"
