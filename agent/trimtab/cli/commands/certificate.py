"""``trimtab certificate``"""

import asyncio
import json
import re
import socket
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import quote

import typer

from trimtab.cli.output import DebugLog
from trimtab.errors import Finding, InputError, TrimtabError

if TYPE_CHECKING:
    from cryptography.x509 import Certificate

_BLOCK = """
Have the server trust {certificate}, and put this under "opcua" in the agent file:

  security:
    policy: Basic256Sha256
    mode: SignAndEncrypt
    certificate: {quoted[0]}
    private_key: {quoted[1]}
    trust_folder: {quoted[2]}

Paths are relative to the agent file. "trimtab check --connect" then shows the server's
fingerprint and how to trust it."""


def command(
    folder: Annotated[
        Path | None,
        typer.Argument(help="Where to save. The default is pki, or pki/trusted with --trust."),
    ] = None,
    name: Annotated[
        str, typer.Option(help="The name of the certificate and its files.")
    ] = "trimtab",
    uri: Annotated[
        str | None, typer.Option(help="The application URI. The default is urn:HOST:NAME.")
    ] = None,
    host: Annotated[
        list[str] | None,
        typer.Option(help="A host name or IP address; may be repeated. The default is this host."),
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=36500, help="How long it is valid.")] = 1825,
    trust: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Instead, save this server's certificate as trusted."),
    ] = None,
    fingerprint: Annotated[
        str | None, typer.Option(help="With --trust: the SHA-256 or SHA-1 value that you checked.")
    ] = None,
    debug_file: DebugLog = None,
) -> None:
    """Make the agent's certificate and key, or trust a server's. Never replaces a file."""
    if trust is not None:
        from trimtab.link.debug_log import debug_log

        with debug_log(debug_file):
            _trust(trust, fingerprint, folder or Path("pki/trusted"))
    elif fingerprint is not None:
        raise InputError(Finding("it goes with --trust URL", place="--fingerprint"))
    else:
        hosts = host or [socket.gethostname()]
        _make(folder or Path("pki"), name, uri or f"urn:{quote(hosts[0])}:{name}", hosts, days)


def _make(folder: Path, name: str, uri: str, hosts: list[str], days: int) -> None:
    from trimtab.link import certificates

    checks = [
        ("--name", name, r"\w[\w.-]{0,63}", "up to 64 letters, digits, dots or dashes"),
        ("--uri", uri, r"[a-zA-Z][\w+.-]*:[!-~]+", "a URI such as urn:lab-pc:trimtab"),
        *(("--host", h, r"[\w:-]{1,63}(\.[\w-]{1,63})*", "a host name or address") for h in hosts),
    ]
    findings = [
        Finding(f'expected {wanted}, found "{value}"', place=flag)
        for flag, value, pattern, wanted in checks
        if not re.fullmatch(pattern, value, re.ASCII)
    ]
    paths = certificate, key, trusted = (
        folder / f"{name}.der",
        folder / f"{name}.pem",
        folder / "trusted",
    )
    kept = "it exists and was left as it is; choose another --name, or remove it first"
    findings += [
        Finding(kept, str(path)) for path in (certificate, key) if not findings and path.exists()
    ]
    if findings:
        raise InputError(*findings)
    pair = certificates.create(name, uri, hosts, days)
    trusted.mkdir(parents=True, exist_ok=True)
    certificates.save(pair, certificate, key)
    print(f"Made {certificate} and its private key {key}, which is secret.")
    print(_details(pair.certificate))
    quoted = [json.dumps(path.as_posix(), ensure_ascii=False) for path in paths]
    print(_BLOCK.format(certificate=certificate, quoted=quoted))


def _trust(url: str, fingerprint: str | None, folder: Path) -> None:
    from trimtab.link import certificates

    peer = asyncio.run(_fetch(url))
    print(f"{url} shows this certificate:\n{_details(peer)}", flush=True)
    given = re.sub(r"[\s:-]", "", fingerprint or "").lower()
    if given not in (certificates.fingerprint(peer), certificates.thumbprint(peer)):
        cause = "this is not the certificate's fingerprint"
        if not given:
            cause = "compare one of these with what the server's own tool shows, then give it here"
        raise InputError(Finding(f"{cause}; nothing was trusted", place="--fingerprint"))
    path = folder / f"{certificates.thumbprint(peer)}.der"
    folder.mkdir(parents=True, exist_ok=True)
    path.write_bytes(certificates.der(peer))
    print(f"Trusted it as {path}")


async def _fetch(url: str) -> "Certificate":
    from trimtab.link.certificates import first_of_chain
    from trimtab.link.session import Session
    from trimtab.settings.document import Source
    from trimtab.settings.opcua import plain_connection

    session = Session(plain_connection(url), Source())
    try:
        offered = await session.endpoints()
    finally:
        await session.close()
    # The strongest endpoint's, since a server may keep an old certificate for its old policies.
    offered.sort(key=lambda endpoint: -endpoint.SecurityLevel)
    shown = next((e.ServerCertificate for e in offered if e.ServerCertificate), None)
    if shown is None:
        raise TrimtabError(f"{url} shows no certificate; does it offer security?")
    try:
        return first_of_chain(shown)
    except ValueError as error:
        raise TrimtabError(f"{url} shows a certificate that cannot be read: {error}") from None


def _details(certificate: "Certificate") -> str:
    from trimtab.link import certificates

    rows = {
        "Subject": repr(certificate.subject.rfc4514_string()),
        "Application URI": repr(certificates.application_uri(certificate)),
        "Valid until": f"{certificate.not_valid_after_utc:%Y-%m-%d}",
        "SHA-256": certificates.fingerprint(certificate),
        "SHA-1": certificates.thumbprint(certificate),
    }
    return "\n".join(f"  {label:16} {text}" for label, text in rows.items())
