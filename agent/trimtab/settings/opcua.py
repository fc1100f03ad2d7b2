"""The ``opcua`` block of the agent file."""

from typing import Literal

from trimtab.settings.fields import Section

NodeAddress = str


class Opcua(Section):
    """The server, and how to talk to it."""

    endpoint: str
    security: Literal["none"]
