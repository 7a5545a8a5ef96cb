"""Network maps: the catalogue, generators and file readers.

A map is a connected, simple ``networkx.Graph`` whose string ids are in natural order.
``docs/maps.md`` lists its attributes, the formats and the limits.
"""

from topologies.loading import load
from topologies.names import find_node
from topologies.writers import write

__all__ = ["find_node", "load", "write"]
