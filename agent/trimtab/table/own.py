"""The headings of Trimtab's own export, for writing it and for reading it back."""

import re

from trimtab.table.headings import Heading

TIME, EXACT_TIME = "time (UTC)", "seconds since 1970"
_TITLE = re.compile(r"([^\s(]+)(?: ([a-z_]+))?(?: \((.*)\))?")


def own_title(name: str, role: str, unit: str) -> str:
    return f"{name}{f' {role}' * (role != 'measurement')}{f' ({unit})' * bool(unit)}"


def own_heading(title: str) -> Heading:
    if not (found := _TITLE.fullmatch(title)):
        return Heading(title, title, "")
    tag, role, unit = found.groups("")
    return Heading(title, f"{tag} {role}".rstrip(), unit, tag, role or "measurement")
