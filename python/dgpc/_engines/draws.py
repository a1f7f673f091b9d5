"""How sampled paths draw the random inputs."""

from __future__ import annotations

from .._inputs.sources import Atoms
from .._model.model import Model
from .seam import questions_of


def cloud_size(paths: int) -> int:
    """Of each continuous source. An odd one shares no point with the rules of the other engines."""
    return min(max(2 * paths, 2048), 2**16) + 1


def continuous_sources(model: Model) -> list[int]:
    """The sources that paths draw between their points too, since a condition may read them."""
    if model.start is not None or not questions_of(model.system):
        return []
    return [k for k, source in enumerate(model.inputs.sources) if type(source) is not Atoms]
