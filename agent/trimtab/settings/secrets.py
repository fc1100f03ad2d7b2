"""Secrets are named in the files and read only when needed, so no settings object holds one."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, model_validator

from trimtab.errors import Finding, InputError
from trimtab.settings.fields import FilePath, Section
from trimtab.settings.text import read_text

_MAX_BYTES = 65_536


def _variable_name(name: str) -> str:
    # The value is not quoted: it may be the secret itself, written here by mistake.
    if not re.fullmatch(r"[A-Za-z_]\w*", name):
        raise ValueError("give the name of an environment variable, such as PLC_PASSWORD")
    return name


VariableName = Annotated[str, AfterValidator(_variable_name)]


def read_secret(env: str | None, file: Path | None) -> str | None:
    """The secret in that environment variable or file, or None if neither is named.

    Raises `InputError` if it is missing or empty. Line ends after it are dropped, but spaces count.
    """
    if env is not None:
        if secret := os.environ.get(env):
            return secret
        # "${NAME}" in place of NAME puts the secret here, so only a likely name is quoted.
        shown = env if re.fullmatch(r"[A-Z_][A-Z0-9_]*", env) else "named here"
        raise InputError(Finding(f"the environment variable {shown} is not set, or is empty"))
    if file is not None:
        if secret := re.sub(r"\n\s*\Z", "", read_text(file, _MAX_BYTES)):
            return secret
        raise InputError(Finding("the file is empty", str(file)))
    return None


class Password(Section):
    """A block that says where a password is kept."""

    password_env: VariableName | None = None
    """The environment variable that holds the password."""
    password_file: FilePath | None = None
    """The file that holds the password."""

    @model_validator(mode="before")
    @classmethod
    def _kept_out_of_the_file(cls, data: Any) -> Any:
        if isinstance(data, dict) and "password" in data:
            raise ValueError(
                'keep the password out of this file: use "password_env" or "password_file"'
            )
        return data

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.password_env and self.password_file:
            raise ValueError('give "password_env" or "password_file", not both')
        return self

    @property
    def has_password(self) -> bool:
        return bool(self.password_env or self.password_file)

    def read_password(self) -> str | None:
        return read_secret(self.password_env, self.password_file)
