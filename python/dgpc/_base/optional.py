"""Imports the packages that only some features need."""

from __future__ import annotations

import importlib
from typing import Any


def optional(module: str, extra: str) -> Any:
    """The module, or an ImportError that names the extra of dgpc which brings it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        raise ImportError(
            f"This needs {package}, which is not installed. Run: pip install {package} "
            f"(it is dgpc's extra '{extra}')."
        ) from None
