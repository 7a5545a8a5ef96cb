"""One reader for each file format, and the choice between them."""

from topologies.draft import Draft
from topologies.json_text import looks_like_json
from topologies.readers import edge_list, graphml, json_maps
from topologies.source import Source
from topologies.xml_text import parse_xml


def read_map(source: Source, custom: str | None = None) -> Draft:
    if source.text.lstrip().startswith("<"):
        return graphml.read(source, parse_xml(source))
    if looks_like_json(source.text):
        return json_maps.read(source)
    return edge_list.read(source)
