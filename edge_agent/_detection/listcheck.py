"""Checks a line list against what the healthy voltages show."""

from collections.abc import Iterator, Sequence

from .herald import listed
from .network import Network
from .zone import Zone


def doubts(zones: Sequence[Zone], network: Network) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each doubt about the list in words, with the meters that it concerns."""
    names = sorted({name for zone in zones for name in zone.names})
    if unlisted := tuple(name for name, bus in zip(names, network.bus_of(names), strict=True) if bus < 0):
        yield f"The line list has no bus for {listed(unlisted)}.", unlisted
    if network.unsupplied:
        yield f"The line list has no path from the source to {listed(network.unsupplied, 'line')}.", ()
