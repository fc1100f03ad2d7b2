"""An agent's ``publish`` tags on a simulated PLC, with no server between them."""

from collections.abc import Collection
from dataclasses import replace

from trimtab.settings.publish import MESSAGE, USUAL_LENGTH, Publish, Published, shortened
from trimtab.settings.yaml_tree import KeyPath
from trimtab.signals import Encoding
from trimtab_sim.plc import Plc


class Screens:
    """Writes the tags that the plant file adds for the purpose, and leaves out the rest.

    ``used`` are the plant's tags that the agent reads or writes otherwise.
    """

    def __init__(self, publish: Publish, plc: Plc, used: Collection[str]) -> None:
        self._plc, served = plc, plc.spec.server.tags
        self._numbers: dict[KeyPath, tuple[str, Encoding]] = {}
        self._message: tuple[str, int] | None = None
        for path, tag in publish.tags.items():
            name = plc.find(tag.node, tag.index, texts=path == MESSAGE)
            if name is None or name not in served or name in used:
                continue
            if publish.message and path == MESSAGE:
                limits = (publish.message.max_length or USUAL_LENGTH, served[name].max_length)
                self._message = name, min(filter(None, limits))
            elif served[name].value is not None:
                encoding = replace(plc.encoding(name), scale=tag.scale, offset=tag.offset)
                self._numbers[path] = name, encoding

    @property
    def served(self) -> bool:
        return bool(self._numbers or self._message)

    def write(self, values: Published) -> None:
        for path, (name, encoding) in self._numbers.items():
            if path in values:
                self._plc.write(name, encoding.to_raw(float(values[path])))
        if self._message and MESSAGE in values:
            name, length = self._message
            self._plc.write_text(name, shortened(str(values[MESSAGE]), length))
