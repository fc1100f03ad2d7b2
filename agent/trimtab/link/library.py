"""What the client and the simulator both need from asyncua."""

import logging

from asyncua import ua
from asyncua.crypto import security_policies

from trimtab.settings.opcua import Policy

POLICIES: dict[Policy, type[security_policies.SecurityPolicy]] = {
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
    "Aes128_Sha256_RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Aes256_Sha256_RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}
MODES = {
    "None": ua.MessageSecurityMode.None_,
    "Sign": ua.MessageSecurityMode.Sign,
    "SignAndEncrypt": ua.MessageSecurityMode.SignAndEncrypt,
}


def silence_asyncua() -> None:
    """Its log repeats what we report, as tracebacks, and at debug level it prints passwords."""
    logger = logging.getLogger("asyncua")
    logger.setLevel(logging.CRITICAL + 1)
    logger.propagate = False
