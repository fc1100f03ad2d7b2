"""Self-contained HTML pages: one file that needs no server and no internet."""

import base64
import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from trimtab.errors import TrimtabError
from trimtab.web.blocks import Block, number
from trimtab.web.saving import saving

STATIC = Path(__file__).with_name("static")

_templates = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.filters.update(
    number=number,
    kind=lambda block: type(block).__name__,
    iso=lambda time: datetime.fromtimestamp(time, UTC).isoformat(timespec="seconds"),
)


def render(template: str, **context: Any) -> str:
    return _templates.get_template(template).render(context)


def plotly_script() -> Path:
    """Found without importing plotly, whose Python side would cost the agent memory and time."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise TrimtabError("the plotly package, whose script draws the plots, is not installed")
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"


def write_page(
    path: Path,
    title: str,
    blocks: Sequence[Block],
    subtitle: str = "",
    summary: Sequence[Block] = (),
) -> None:
    """A ``summary`` comes first, and is printed on a sheet of its own.

    Raises `InputError` if the file cannot be written, and then leaves an older one as it was.
    """
    files = (plotly_script(), STATIC / "figures.js")
    scripts = [file.read_text("utf-8") for file in files]
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    page = render(
        "document.html",
        title=title,
        subtitle=subtitle,
        blocks=blocks,
        summary=summary,
        style="".join((STATIC / name).read_text("utf-8") for name in ("page.css", "report.css")),
        scripts=scripts,
        allowed=" ".join(f"'sha256-{digest}'" for digest in digests),
    )
    with saving(path) as file:
        file.write(page)
