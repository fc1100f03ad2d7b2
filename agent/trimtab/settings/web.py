"""The ``web`` block of the agent file."""

from typing import Annotated

from pydantic import Field

from trimtab.settings.fields import Section


class Web(Section):
    """Where the live page, the health checks and the metrics are served."""

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] | None = None
