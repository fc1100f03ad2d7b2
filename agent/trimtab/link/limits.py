"""How many items go in one request: by the server's stated limits, and by what it has refused."""

from dataclasses import dataclass, field
from typing import Literal

from asyncua import ua

from trimtab.link.debug_log import log

Service = Literal["read", "write", "browse", "translate"]


def _limit(name: str) -> ua.NodeId:
    return ua.NodeId(getattr(ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_{name}"))


STATED: dict[Service, ua.NodeId] = {
    "read": _limit("MaxNodesPerRead"),
    "write": _limit("MaxNodesPerWrite"),
    "browse": _limit("MaxNodesPerBrowse"),
    "translate": _limit("MaxNodesPerTranslateBrowsePathsToNodeIds"),
}
TOO_MANY = "BadTooManyOperations"
NOT_EXECUTED = (TOO_MANY, "BadRequestTooLarge")
TOO_LARGE = (
    *NOT_EXECUTED,
    "BadResponseTooLarge",
    "BadEncodingLimitsExceeded",
    "BadTcpMessageTooLarge",
    "BadTcpNotEnoughResources",
    "BadOutOfMemory",
)

# Generous sizes of one value and of one reference in an answer, in bytes.
_VALUE, _REFERENCE = 32, 160
_FEWEST_REFERENCES, _REFERENCES_A_TAG, _FULL_FOLDERS = 4, 2, 10


def _first_sizes() -> dict[Service, int]:
    """A server that states no limit still has a largest message."""
    return {"read": 5000, "write": 5000, "browse": 200, "translate": 200}


@dataclass
class Limits:
    """Keep one for all the sessions with a server, since finding a limit may cost a session."""

    items: dict[Service, int] = field(default_factory=_first_sizes)
    references: int = 2**31
    """Of one node, in one answer."""
    most_written: int = 0
    """The most values that one request has been seen to carry."""
    follows_paths: bool = True
    """False once TranslateBrowsePathsToNodeIds has failed."""
    _answer_size: int = 2**31

    def restrict(self, service: Service, count: object) -> None:
        if isinstance(count, int) and 0 < count < self.items[service]:
            log.debug("At most %d items in a request to %s", count, service)
            self.items[service] = count

    def fit_answers(self, size: int, references: int) -> None:
        """A server that limits requests to ``size`` bytes usually limits its answers alike."""
        self.restrict("read", size // _VALUE)
        self.restrict("browse", size // (_REFERENCES_A_TAG * _REFERENCE))
        self._answer_size = size
        self.references = min(self.references, references, self.page(1))

    def page(self, nodes: int) -> int:
        """How many references to ask of each of so many nodes. Only a few will be full folders."""
        share = self._answer_size // _REFERENCE // min(nodes, _FULL_FOLDERS)
        return min(self.references, max(share, _FEWEST_REFERENCES))

    def shrink(self, service: Service, count: int, status: str, hung_up: bool) -> bool:
        """After a request of ``count`` items was too large. False if none can be smaller."""
        # Each hang-up leaves a dead session on the server, so those get fewer, larger steps.
        divisor = 4 if hung_up else 2
        shorter_pages = (
            service == "browse" and status not in NOT_EXECUTED and (hung_up or count == 1)
        )
        shorter_pages &= self.references > _FEWEST_REFERENCES
        if shorter_pages:
            self.references = max(self.references // divisor, _FEWEST_REFERENCES)
        if count > 1:
            self.restrict(service, max(count // divisor, 1))
            if service == "read":  # a write is never sent just to find its limit
                self.restrict("write", self.items["read"])
        return count > 1 or shorter_pages
