"""The ways to write a result out, which every result of a computation has."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray


class Exportable:
    _inside: Any

    def to_xarray(self) -> xarray.Dataset:
        """The statistics with their errors, and the settings as attributes.

        Read them as ``ds["mean"]`` and ``ds["var"]``, since ``ds.mean`` is xarray's own method.
        """
        from .export import to_xarray

        return to_xarray(self._inside)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the statistics of `to_xarray` as one table, with a column for each."""
        from .export import write_csv

        write_csv(self._inside, path)

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write the statistics of `to_xarray`, with the settings, as standard JSON."""
        from .export import write_json

        write_json(self._inside, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and the whole result to one file, which `load` reads."""
        from .storage import write

        write(self._inside, path)
