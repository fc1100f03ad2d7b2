"""What was commissioned is what gets written, whatever the server does with its node ids."""

import random
from contextlib import asynccontextmanager, suppress

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError

from tests.link.quirks import IDS, Space, address, code, intercept, ours
from tests.link.rig import agent, connected, node, plant, until
from tests.link.test_inspection import BOUNDS, assert_says
from trimtab.errors import InputError
from trimtab.link.client import Link, LinkDown
from trimtab.link.inspection import inspect_server
from trimtab.link.outlet_link import OutletLink
from trimtab.settings.publish import BENEFIT
from trimtab.signals import HEARTBEAT
from trimtab_sim.server import PlantServer

U1 = ("setpoints", "u1")
NUMBERED = "server: {numeric_ids: true}"
BY_PATH = {"measurements": {"level": "/Plant/level"}}


@asynccontextmanager
async def loops(folder, setpoint, first=11, second=12, **blocks):
    """Two loops that each have a tag named SP, and a link to the pump's."""
    async with PlantServer(plant()) as server:
        space = Space(server)
        for loop, identifier in (("Pump", first), ("Vent", second)):
            space.folder(loop)
            space.variable(identifier, "SP", loop)
        files = agent(folder, server.endpoint, **{"setpoints": {"u1": setpoint}} | blocks)
        link = Link(*files)
        try:
            await link.connect()
            yield space, link, files
        finally:
            await link.close()


def swap(space, first=11, second=12):
    space.remove(first, second)
    space.variable(second, "SP", "Pump")
    space.variable(first, "SP", "Vent")


async def restarted(link, files):
    """A new link that knows only what a journal would keep."""
    await link.close()
    kept = type(link.commissioning).model_validate_json(link.commissioning.model_dump_json())
    return Link(*files, kept)


async def sent(link, value=5, name="u1"):
    return (await link.write({name: value}))[name].sent


@pytest.mark.parametrize("ids", [(11, 12), ("%MD40", "%MD44")])
@pytest.mark.parametrize("lacks", ["", "paths", "inverse", "paths inverse"])
async def test_an_id_that_goes_to_a_namesake_is_never_written(tmp_path, monkeypatch, ids, lacks):
    async def no_paths(*_):
        raise ServiceError(ua.StatusCodes.BadServiceUnsupported)

    async def forward_only(proceed, request, _):
        results = await proceed()
        for result in results:
            result.References = [r for r in result.References if r.IsForward]
        return results

    if "paths" in lacks:
        intercept(monkeypatch, "translate_browsepaths_to_nodeids", no_paths)
    if "inverse" in lacks:
        intercept(monkeypatch, "browse", forward_only)
    async with loops(tmp_path, address(ids[0]), *ids) as (space, link, files):
        assert await sent(link, 2) and space.value(ids[0]) == 2
        swap(space, *ids)
        assert not await sent(link)
        with pytest.raises(LinkDown, match="changed its address space"):
            await link.read()
        for attempt in (link, await restarted(link, files)):
            await attempt.connect()
            assert not await sent(attempt)
            assert attempt.troubles.changed[U1].endswith(
                "was /Objects/Pump/SP, and is now /Objects/Vent/SP; "
                f'the commissioned tag now has the id "{address(ids[1])}"'
            )
            assert list((await attempt.read()).faults) == [2]
            await attempt.close()
        assert space.value(ids[0]) == space.value(ids[1]) == 1


async def test_a_path_follows_its_tag_to_a_new_id(tmp_path):
    async with loops(tmp_path, "/Pump/SP") as (space, link, _):
        swap(space)
        assert not await sent(link)
        await link.connect()
        assert await sent(link) and (space.value(12), space.value(11)) == (5, 1)


async def test_a_path_that_now_leads_to_another_named_tag_is_a_change(tmp_path):
    async with loops(tmp_path, "/Pump/SP", "Pump.SP", "Vent.SP") as (space, link, _):
        swap(space, "Pump.SP", "Vent.SP")
        await link.connect()
        assert "now leads to" in link.troubles.changed[U1] and not await sent(link)


async def test_only_the_change_with_that_code_is_accepted(tmp_path):
    async with loops(tmp_path, address(11)) as (space, link, files):
        swap(space)
        await link.connect()
        first = link.troubles.code
        link.accept("another")
        await link.connect()
        assert not await sent(link)
        link.accept(first)
        await link.connect()
        assert await sent(link) and space.value(11) == 5
        space.put(11, ua.QualifiedName("Bypass", 2), which=IDS.BrowseName)
        later = await restarted(link, files)
        later.accept(first)
        await later.connect()
        assert not await sent(later) and later.troubles.code != first
        await later.close()


async def test_a_change_that_cannot_be_used_is_not_accepted(tmp_path):
    async with loops(tmp_path, address(11)) as (space, link, _):
        before = link.commissioning
        space.remove(11)
        space.variable(11, "Note", "Vent", "a text")
        await link.connect()
        link.accept(link.troubles.code)
        await link.connect()
        assert link.commissioning == before and "not accepted after all" in link.warnings[0]


async def test_another_server_with_the_same_tags_is_a_warning(tmp_path):
    async with connected(tmp_path) as rig:
        rig.link.commissioning = rig.link.commissioning.model_copy(update={"server": "urn:line2"})
        await rig.link.connect()
        assert 'not "urn:line2"' in rig.link.warnings[0]


async def test_a_corrected_address_is_commissioned_anew(tmp_path):
    async with loops(tmp_path, address(11)) as (space, link, (settings, _)):
        swap(space)
        files = agent(tmp_path, settings.opcua.endpoint, setpoints={"u1": address(12)})
        later = await restarted(link, files)
        await later.connect()
        assert await sent(later) and space.value(12) == 5
        await later.close()


async def test_a_tag_that_comes_back_is_used_again(tmp_path, monkeypatch):
    monkeypatch.setattr("trimtab.link.client._AUDIT_PERIOD", 0.01)
    monkeypatch.setattr("trimtab.link.client._AUDIT_SHARE", 1)
    monkeypatch.setattr("trimtab.link.client._RESURVEY_FIRST", 0.01)
    async with loops(tmp_path, "/Pump/SP") as (space, link, files):
        space.remove(11)
        later = await restarted(link, files)
        await later.connect()
        assert 'has no "SP"' in later.troubles.unusable[U1]
        space.variable(13, "SP", "Pump")
        with pytest.raises(LinkDown, match="changed its address space"):
            while True:
                await later.read()
        await later.connect()
        assert await sent(later) and space.value(13) == 5
        await later.close()


async def test_a_measurement_that_changes_places_is_noticed_without_any_write(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("trimtab.link.client._AUDIT_PERIOD", 0.01)
    async with loops(tmp_path, node("u1"), measurements={"y": address(11)}) as (space, link, _):
        swap(space)
        with pytest.raises(LinkDown, match=r"measurements\.y is no longer in its place"):
            while True:
                await link.read()


async def test_neither_the_heartbeat_nor_a_published_value_goes_to_another_tag(tmp_path):
    blocks = {"handshake": {"agent_heartbeat": address(11)}, "publish": {"benefit": address(12)}}
    async with loops(tmp_path, node("u1"), **blocks) as (space, link, files):
        outlets = [OutletLink(*files), OutletLink(*files)]
        await outlets[0].open([], link.commissioning)
        swap(space)
        assert not (await link.write({HEARTBEAT: 9}, just_read=True))[HEARTBEAT].sent
        with pytest.raises(LinkDown):
            await outlets[0].write({BENEFIT: 9})
        await outlets[1].open([], link.commissioning)
        assert (await outlets[1].write({BENEFIT: 9}))[BENEFIT].outcome == "refused"
        assert space.value(11) == space.value(12) == 1
        for outlet in outlets:
            await outlet.close()


async def test_an_index_keeps_its_namespace_across_a_restart_of_the_agent(tmp_path):
    async with connected(tmp_path, setpoints={"u1": "ns=2;s=u1"}) as rig:
        files = agent(tmp_path, rig.server.endpoint, setpoints={"u1": "ns=2;s=u1"})
        later = await restarted(rig.link, files)
        rig.inject("fault: namespace_shift")
        await until(lambda: rig.server._downloads)
        await later.connect()
        assert await sent(later) and rig.inputs["u1"] == 5
        await later.close()


@pytest.mark.parametrize(
    ("value", "change"),
    [
        (ua.Variant(1.0, ua.VariantType.Float), None),
        (ua.Variant(1, ua.VariantType.Int16), 'had the type "real", and now has "integer"'),
        (ua.Variant("1"), 'had the type "real", and now has "String"'),
    ],
)
async def test_a_changed_type_is_learned_unless_it_may_change_the_scale(tmp_path, value, change):
    async with loops(tmp_path, address(11)) as (space, link, _):
        space.put(11, value)
        with pytest.raises(LinkDown, match="now has the type"):
            await link.read()
        space.put(11, ua.NodeId(value.VariantType.value), which=IDS.DataType)
        await link.connect()
        assert await sent(link) == (change is None)
        assert space.value(11) == 5 if change is None else change in link.troubles.changed[U1]


async def test_a_changed_unit_holds_and_a_flag_alone_does_not(tmp_path):
    async with loops(tmp_path, address(11)) as (space, link, _):
        units = [ua.EUInformation(DisplayName=ua.LocalizedText(u)) for u in ("bar", "kPa")]
        space.variable("unit", "EngineeringUnits", 11, units[0], link="HasProperty")
        for flag in (1 << 14, 1 << 15):
            space.put(11, 1.0)
            await link.read()
            space.put(11, 1.0, code("Good", flag))
            with pytest.raises(LinkDown, match="Changed"):
                await link.read()
            await link.connect()
            assert (await link.read()).values[2] == 1
        space.put("unit", units[1])
        assert not await sent(link)
        await link.connect()
        assert 'had the unit "bar", and now has "kPa"' in link.troubles.changed[U1]


async def test_a_write_that_says_the_type_has_changed_binds_afresh_once(tmp_path, monkeypatch):
    async def mismatch(_, request, __):
        return [code("BadTypeMismatch")]

    async with connected(tmp_path) as rig:
        intercept(monkeypatch, "write", mismatch)
        await rig.link.write({"u1": 5})
        with pytest.raises(LinkDown, match="BadTypeMismatch"):
            await rig.link.read()
        await rig.link.connect()
        assert (await rig.link.write({"u1": 5}))["u1"].outcome == "refused"
        assert await rig.values() == [20, 4, 2, 3]


@pytest.mark.parametrize("setpoint", ["ns=2;i=1001", address(1001), "/Plant/u1"])
async def test_under_random_renumbering_only_the_right_input_moves(tmp_path, setpoint):
    chance, taken = random.Random(1), []
    async with connected(tmp_path, NUMBERED, setpoints={"u1": setpoint}, **BY_PATH) as rig:
        for step in range(80):
            if chance.random() < 0.25:
                rig.inject(f"fault: {chance.choice(['renumber', 'renumber', 'namespace_shift'])}")
            if (await rig.link.write({"u1": step / 16}))["u1"].outcome == "accepted":
                taken.append(("u1", step / 16))
            elif chance.random() < 0.7:
                with suppress(LinkDown):
                    await rig.link.connect()
        assert [write[1:] for write in rig.server.plc.writes] == taken != []
        assert rig.server.plc.read(["enable", "agent_heartbeat"]).values.tolist() == [1, 0]


async def test_check_warns_of_numeric_ids_and_knows_what_was_commissioned(tmp_path):
    blocks = {"setpoints": {"u1": address(1001)}, **BY_PATH}
    async with connected(tmp_path, NUMBERED, **blocks) as rig:
        files, known = agent(tmp_path, rig.server.endpoint, **blocks), rig.link.commissioning
        errors, warnings = await inspect_server(*files, BOUNDS, known)
        assert not errors
        assert_says(
            warnings, {"setpoints.u1": 'numeric id to another tag. It is now "/Objects/Plant/u1"'}
        )
        rig.inject("fault: renumber")
        errors, _ = await inspect_server(*files, BOUNDS, known, try_writes=True)
        await rig.link.connect()
        assert_says(errors, {"setpoints.u1": f"--accept-tags {rig.link.troubles.code}"})
        assert not rig.server.plc.writes


async def test_a_tag_that_is_known_only_once_its_folder_is_browsed(tmp_path):
    async with connected(tmp_path, "server: {browse_first: true}") as rig:
        assert await rig.values() == [20, 4, 2, 3]
        files = agent(tmp_path, rig.server.endpoint, setpoints={"u1": node("u11")})
        with pytest.raises(InputError, match=f'did you mean "{node("u1")}"'):
            await Link(*files).connect()


async def test_a_tag_that_gains_a_second_folder_is_still_the_same(tmp_path):
    async with loops(tmp_path, address(11)) as (space, link, _):
        shortcut = ua.ReferenceDescription(
            ua.NodeId(ua.ObjectIds.Organizes),
            False,
            ua.NodeId(ua.ObjectIds.ObjectsFolder),
            ua.QualifiedName("Objects"),
            NodeClass=ua.NodeClass.Object,
        )
        space.nodes[ours(11)].references.insert(0, shortcut)
        await link.connect()
        assert await sent(link)
