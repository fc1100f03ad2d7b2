"""The ``web`` block of the agent file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from trimtab.settings.fields import FilePath, Section
from trimtab.settings.secrets import VariableName


class Web(Section):
    """Where the live page, the health checks and the metrics are served."""

    enabled: bool = True
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 0
    """0 takes a free one."""
    allowed_hosts: tuple[str, ...] = ()
    """Further names by which browsers reach the page, such as a proxy's."""
    token_env: VariableName | None = None
    """The environment variable with the token that pause, resume and apply need."""
    token_file: FilePath | None = None
    """The file with that token."""

    @model_validator(mode="after")
    def _one_token(self) -> Self:
        if self.token_env and self.token_file:
            raise ValueError('give "token_env" or "token_file", not both')
        return self
