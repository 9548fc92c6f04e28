"""Reading files and messages through a mapping, as the commands and connect do."""

import csv
import json
import shutil

from riskcore.network.reader import read_network
from stream.events.files.intake import Intake
from stream.events.files.mapper import Mapper
from stream.events.files.mapping import BUNDLED
from stream.settings import ServiceSettings


class Bench:
    """A copy of a network, and the events that a mapping makes for it."""

    def __init__(self, network, folder):
        self.folder, self.settings = folder, {}
        self.network_folder = shutil.copytree(network, folder / "network")

    def place(self, first, second, axes="lon,lat"):
        """Put every node at one point."""
        with (self.network_folder / "devices.csv").open() as file:
            nodes = {row[end] for row in csv.DictReader(file) for end in ("from_node", "to_node")}
        rows = [f"{node},{first},{second}" for node in sorted(nodes)]
        (self.network_folder / "nodes.csv").write_text("\n".join([f"id,{axes}", *rows]))

    @property
    def network(self):
        return read_network(self.network_folder, ServiceSettings(**self.settings))

    def write(self, name, content):
        if content is None or hasattr(content, "exists"):
            return content
        text = content if isinstance(content, str) else json.dumps(content)
        (self.folder / name).write_text(text, encoding="utf-8")
        return self.folder / name

    def _options(self, mapping, tags):
        mapping = mapping if mapping in BUNDLED else self.write("m.toml", mapping)
        return mapping, self.write("tags.csv", tags)

    def files(self, files, mapping=None, tags=None):
        """The events of files, given by name. Sets `skipped`, `said` and `batches`."""
        intake = Intake(self.network, None, *self._options(mapping, tags))
        read = list(intake.files([self.write(name, content) for name, content in files.items()]))
        self.skipped, self.batches = intake.skipped, [batch for _, batch in read]
        self.said = "\n".join(map(str, [*intake.notes, *intake.problems()]))
        return [json.loads(message) for chunk, _ in read for message in chunk.messages]

    def mapper(self, mapping=None, tags=None):
        return Mapper(self.network, *self._options(mapping, tags))

    def topic(self, documents, mapping=None, tags=None, issued_s=None):
        """The events of messages. Sets `mapped`, and `codes` by position."""
        self.mapped = self.mapper(mapping, tags).map(documents, issued_s)
        self.codes = {each.position: each.code for each in self.mapped.rejections}
        return list(map(json.loads, self.mapped.messages))


def pick(events, *names):
    return [tuple(event.get(name) for name in names) for event in events]
