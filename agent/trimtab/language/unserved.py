"""An agent file that is used without a server, and so needs no ``opcua`` block and no nodes."""

from trimtab.settings.document import Document

# The settings need an endpoint. RFC 2606 reserves this domain for names that never resolve.
_NO_SERVER = {"endpoint": "opc.tcp://no-server.invalid:4840", "security": "none"}


def do_without_server(agent: Document) -> None:
    """Replaces the ``opcua`` block, whose secrets need not be at hand, and fills in each node."""
    agent.findings[:] = [x for x in agent.findings if not x.place.startswith("opcua.")]
    agent.override(("opcua",), dict(_NO_SERVER))
    for block in ("setpoints", "measurements", "parameters"):
        entries = agent.section(block)
        for name, entry in entries.items():
            if entry is None and block != "parameters":
                entry = entries[name] = {}
            if isinstance(entry, dict) and "value" not in entry:
                entry.setdefault("node", f"ns=1;s={block}.{name}")
