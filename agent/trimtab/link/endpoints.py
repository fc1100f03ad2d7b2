"""Choosing among a server's endpoints and user-token policies (OPC UA Part 4, 5.4 and 5.6)."""

from collections.abc import Iterable, Iterator, Sequence
from urllib.parse import urlsplit

from asyncua import ua

# Weakest first. The two deprecated ones sign with SHA-1, and the first of them uses RSA-1.5.
_STRENGTH = (
    "None",
    "Basic128Rsa15",
    "Basic256",
    "Basic256Sha256",
    "Aes128_Sha256_RsaOaep",
    "Aes256_Sha256_RsaPss",
)
DEPRECATED = _STRENGTH[1:3]
TOKEN_NAMES = {
    ua.UserTokenType.Anonymous: "anonymous",
    ua.UserTokenType.UserName: "user-name",
    ua.UserTokenType.Certificate: "certificate",
}

Offer = tuple[ua.EndpointDescription, ua.UserTokenPolicy]


def security_of(endpoint: ua.EndpointDescription) -> str:
    if endpoint.SecurityMode == ua.MessageSecurityMode.None_:
        return "none"
    return f"{policy_name(endpoint.SecurityPolicyUri)} {endpoint.SecurityMode.name}"


def policy_name(uri: str | None) -> str:
    return (uri or "").rpartition("#")[2]


def binary_endpoints(offered: Iterable[ua.EndpointDescription]) -> list[ua.EndpointDescription]:
    return [e for e in offered if (e.EndpointUrl or "").lower().startswith("opc.tcp")]


def offers(endpoints: Sequence[ua.EndpointDescription], kind: ua.UserTokenType) -> list[Offer]:
    """Each way to log in with that kind of token that the agent can use, the strongest first."""
    found = []
    for endpoint in endpoints:
        # A server that lists no tokens at all is simply asked.
        for token in endpoint.UserIdentityTokens or [ua.UserTokenPolicy(TokenType=kind)]:
            uri = token.SecurityPolicyUri or endpoint.SecurityPolicyUri
            strength = _strength(endpoint, kind, policy_name(uri))
            if token.TokenType == kind and strength is not None:
                whole = ua.UserTokenPolicy(token.PolicyId, kind, SecurityPolicyUri=uri)
                rank = bool(endpoint.UserIdentityTokens), strength, endpoint.SecurityLevel
                found.append((rank, (endpoint, whole)))
    return [offer for _, offer in sorted(found, key=lambda entry: entry[0], reverse=True)]


def nearest(found: list[Offer], configured: str) -> list[Offer]:
    """Those at the configured path, if any are: another path may be another server's."""
    sessions = [x for x in found if not path_of(x[0].EndpointUrl).endswith("/discovery")] or found
    return [x for x in sessions if path_of(x[0].EndpointUrl) == path_of(configured)] or sessions


def _strength(endpoint: ua.EndpointDescription, kind: ua.UserTokenType, name: str) -> float | None:
    if kind == ua.UserTokenType.Anonymous:
        return 0
    if name not in _STRENGTH:
        return None
    encrypted = endpoint.SecurityMode == ua.MessageSecurityMode.SignAndEncrypt
    if name == "None" and encrypted and kind == ua.UserTokenType.UserName:
        return len(DEPRECATED) + 0.5  # the channel protects it better than those would
    return _STRENGTH.index(name)


def path_of(url: str | None) -> str:
    """Whatever follows the host, which need not be a valid one."""
    return "".join((url or "").partition("://")[2].partition("/")[1:]).rstrip("/")


def at_path(configured: str, advertised: str | None) -> str:
    """The advertised path, on the configured host and port: the server's own name for itself may
    not resolve here, and its port may be forwarded."""
    if path_of(advertised) == path_of(configured):
        return configured
    return f"opc.tcp://{urlsplit(configured).netloc}{path_of(advertised)}"


def discovery_urls(configured: str) -> Iterator[str]:
    """Where to ask for the endpoints. Some servers take a plain channel only at /discovery."""
    yield configured
    path, root = path_of(configured), f"opc.tcp://{urlsplit(configured).netloc}"
    if not path.endswith("/discovery"):
        yield from dict.fromkeys((f"{root}{path}/discovery", f"{root}/discovery"))
