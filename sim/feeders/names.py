"""Names for a model's buses, lines and loads that the agent can tell apart."""

from collections import Counter
from collections.abc import Mapping

from edge_agent._readings.messages.payloads import is_name
from edge_agent._types.grid import SOURCE, bus_and_phase


def unique_names(given: Mapping[int, str], prefix: str, by_index: bool = False) -> dict[int, str]:
    """Each one's own name, by its index. One that has none gets the prefix and its index, and one that would be
    mistaken for another, for the source or for a phase gets its index added.
    """
    names = {index: " ".join(name.split()) for index, name in given.items()}
    uses = Counter([SOURCE, *map(str.casefold, names.values())])
    for index, name in names.items():
        if by_index or not is_name(name) or uses[name.casefold()] > 1 or bus_and_phase(name)[1]:
            name = f"{name[:100]}_{index}" if is_name(name) and not by_index else f"{prefix}{index}"
            while not by_index and uses[name.casefold()]:
                name += "_"
            uses[name.casefold()] += 1
            names[index] = name
    return names
