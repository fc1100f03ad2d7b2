"""Reading certificates that spell out a default, such as ``critical: FALSE``.

DER forbids that and `cryptography` refuses it, but some controllers make such certificates and
other OPC UA stacks take them. A copy without the defaults is parsed. Fingerprints, signatures and
all that goes on the wire use the original bytes.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, cast

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding

_BOOLEAN, _OCTETS, _CONSTRUCTED = 0x01, 0x04, 0x20
_BASIC_CONSTRAINTS = bytes.fromhex("0603551d13")
_DEEPEST = 12


def split_chain(chain: bytes) -> list[bytes]:
    """The certificates that follow each other, without any padding after them."""
    found = []
    with suppress(ValueError):
        for _, _, whole in _elements(chain):
            found.append(whole)
    if not found:
        raise ValueError("it is cut short, or is not in DER")
    return found


def load_certificate(data: bytes) -> x509.Certificate:
    """Raises ValueError with the cause."""
    with warnings.catch_warnings(action="ignore"):  # some PLCs use negative serial numbers
        try:
            strict = _strict(data, _DEEPEST)
            parsed = x509.load_der_x509_certificate(strict)
            _ = parsed.subject, parsed.issuer, parsed.serial_number  # these are parsed on first use
        except (ValueError, x509.InvalidVersion) as error:
            raise ValueError(f"it is not a valid X.509 certificate ({error})") from None
    return parsed if strict == data else cast(x509.Certificate, _Lenient(parsed, data))


def serial_number(certificate: x509.Certificate) -> int:
    with warnings.catch_warnings(action="ignore"):
        return certificate.serial_number


class _Lenient:
    """Stands in for an `x509.Certificate`, which cannot be subclassed."""

    def __init__(self, parsed: x509.Certificate, original: bytes) -> None:
        self._parsed, self._original = parsed, original
        _, content, _ = next(_elements(original))
        _, _, self.tbs_certificate_bytes = next(_elements(content))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._parsed, name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Lenient) and other._original == self._original

    def __hash__(self) -> int:
        return hash(self._original)

    def public_bytes(self, encoding: Encoding) -> bytes:
        assert encoding is Encoding.DER
        return self._original

    def fingerprint(self, algorithm: hashes.HashAlgorithm) -> bytes:
        digest = hashes.Hash(algorithm)
        digest.update(self._original)
        return digest.finalize()


def _elements(data: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """The tag, the content and all bytes of each element (ITU-T X.690, 8.1)."""
    while data:
        start, length = 2, int.from_bytes(data[1:2])
        if length & 0x80:
            start += length & 0x7F
            length = int.from_bytes(data[2:start])
        if len(data) < start + length:
            raise ValueError("an element is cut short")
        yield data[0], data[start : start + length], data[: start + length]
        data = data[start + length :]


def _strict(data: bytes, depth: int) -> bytes:
    """Every Boolean in a certificate's own structure and in its BasicConstraints is false by
    default, so a false one is dropped."""
    result = b""
    for tag, content, _ in _elements(data):
        if tag == _BOOLEAN:
            result += b"\x01\x01\xff" * any(content)
            continue
        nested = tag & _CONSTRUCTED or (tag == _OCTETS and data.startswith(_BASIC_CONSTRAINTS))
        body = _strict(content, depth - 1) if nested and depth else content
        size = len(body).to_bytes(max((len(body).bit_length() + 7) // 8, 1))
        result += bytes([tag, *[0x80 + len(size)] * (len(body) > 127)]) + size + body
    return result
