"""Warns of parameters that no equation uses, which are usually misspelt or misplaced."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Sequence

from .._base.checks import brief
from .._inputs.values import Block


def warn_of_unused(unused: Collection[str], blocks: Sequence[Block], place: str = "") -> None:
    """Call it from the public function that builds the model, to which the warning points.

    It is a plain UserWarning, so that a program that stops on an AccuracyWarning does not stop
    here. The members of a joint law are spared, since they cannot be left out one by one.
    """
    joint = {name for block in blocks if len(block.names) > 1 for name in block.names}
    names = [name for name in unused if name not in joint]
    if not names:
        return
    from .from_file import SOLVE_KEYS

    several = len(names) > 1
    message = (
        f"{place}No equation uses the parameter{'s' * several} {brief(names)[1:-1]}. Unless "
        f"{'they are' if several else 'it is'} meant for expect, check the spelling or remove "
        f"{'them' if several else 'it'}."
    )
    if options := [name for name in names if name.lower() in SOLVE_KEYS]:
        remedy = "move it under [solve]" if place else "pass it to solve"
        message += f" As a parameter, {options[0]} does not set the option of that name: {remedy}."
    warnings.warn(message, UserWarning, stacklevel=3)
