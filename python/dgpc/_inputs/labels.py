"""Matches the labels of data, such as the headings of a file, with the names of a model.

A label is seldom the bare name. The variable u may be headed ``U``, ``u0``, ``u (m/s)`` or
``initial u``. Labels are therefore compared in several forms, from the strictest to the loosest,
and the first form in which a name finds a label decides.
"""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from .._base.checks import brief
from .._base.errors import ModelError
from .._expressions.tokens import canonical

UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
"""A unit or a remark in brackets."""

_AT_START = re.compile(
    r"^(?:initial|init|start)[_. ]+|(?:[_. ]+(?:initial|init|start|0)|(?<=\D)0)$", re.IGNORECASE
)

Form = Callable[[str], Sequence[str]]
"""Gives the spellings under which a label or a name is compared."""


def _spelt(text: str) -> str:
    """The text without the marks of LaTeX, and with Greek letters by their names."""

    def letter(match: re.Match[str]) -> str:
        name = unicodedata.name(match[0], "").rpartition(" ")[2].replace("LAMDA", "LAMBDA")
        return name.capitalize() if match[0].isupper() else name.lower()

    return re.sub("[Α-ω]", letter, re.sub(r"[$\\{}]", "", canonical(text)))


def _whole(text: str) -> Sequence[str]:
    return [canonical(text).strip()]


def _bare(text: str) -> Sequence[str]:
    """Without a unit, as in "u (m)", "u / m", "u, m" or "u in m"."""
    text = re.split(r" / |,| in ", UNIT.sub(" ", _spelt(text)))[0]
    return [text.strip("#%/'\" ")]


def _stem(text: str) -> Sequence[str]:
    """Also without a sign that the value is the initial one, and with x_1 as x1."""
    return [re.sub(r"[_. ]", "", _AT_START.sub("", _bare(text)[0]))]


def _words(text: str) -> Sequence[str]:
    """Each word outside brackets, and each two neighbours, since a name may hold an underscore."""
    words = re.findall(r"[^\W_]+", UNIT.sub(" ", _spelt(text)))
    pairs = map("_".join, itertools.pairwise(words))
    return [_stem(word)[0] for word in (*words, *pairs)]


def _first_word(text: str) -> Sequence[str]:
    return _words(text)[:1]


def _bracketed(text: str) -> Sequence[str]:
    return [_stem(inner[1:-1])[0] for inner in UNIT.findall(text)]


@lru_cache(maxsize=16)
def _index(labels: tuple[str, ...], form: Form, fold: bool) -> dict[str, list[int]]:
    """The places of the labels, by their spellings."""
    places: dict[str, list[int]] = {}
    for i, label in enumerate(labels):
        for spelling in {each.casefold() if fold else each for each in form(label) if each}:
            places.setdefault(spelling, []).append(i)
    return places


def _found(labels: Sequence[str], name: str, form: Form, fold: bool) -> list[int]:
    key = (form if form in (_whole, _bare) else _stem)(name)[0]
    return _index(tuple(labels), form, fold).get(key.casefold() if fold else key, [])


def exactly(labels: Sequence[str], name: str) -> list[int]:
    """The places of the labels that are `name`, if need be in another case."""
    return _found(labels, name, _whole, False) or _found(labels, name, _whole, True)


def places_of(labels: Sequence[str], name: str) -> list[int]:
    """The places of the labels that surely mean `name`, which may be one column among many."""
    if found := exactly(labels, name):
        return found
    if UNIT.search(name) or _bare(name) != [_spelt(name).strip()]:
        return []  # "u (m)" is not the column "u (cm)"
    forms = (_bare,) if _AT_START.search(name) else (_bare, _stem)
    tries = (_found(labels, name, form, fold) for form in forms for fold in (False, True))
    return next(filter(None, tries), [])


def order_of(labels: Sequence[str], names: Sequence[str]) -> list[int]:
    """The place of each name among as many labels.

    Labels that say nothing of the names leave them in order. Labels that place only some names,
    and not where the order does, are refused.
    """
    if not labels or (_are_counted(labels) and _are_counted(names)):
        return list(range(len(names)))
    placed: dict[str, int] = {}
    doubtful = False
    for form in (_whole, _bare, _stem, _first_word, _words, _bracketed):
        trial = dict(placed)
        for fold in (False, True):
            taken = set(trial.values())
            claims = {
                name: [i for i in _found(labels, name, form, fold) if i not in taken]
                for name in names
                if name not in trial
            }
            claimed = [i for places in claims.values() for i in places]
            for name, places in claims.items():
                if len(places) == 1 and claimed.count(places[0]) == 1:
                    trial[name] = places[0]
                elif places and form is not _bracketed:
                    doubtful |= names.index(name) not in places
        if len(trial) == len(names):
            return [trial[name] for name in names]
        if form is not _bracketed:  # alone, the m in "length (m)" is more likely a unit
            placed = trial
    if doubtful or any(names[i] != name for name, i in placed.items()):
        raise ModelError(
            f"the labels {brief(list(labels))} match only some of the names {brief(list(names))}, "
            "and in another order. Label each by its name."
        )
    return list(range(len(names)))


def _are_counted(names: Sequence[str]) -> bool:
    """Whether these are x0, x1, ... or x1, x2, ..., which agree although their numbers differ."""
    prefix = names[0][:-1]
    return any(list(names) == [f"{prefix}{i + k}" for i in range(len(names))] for k in (0, 1))


def mentioned(text: str, names: Sequence[str]) -> list[str]:
    """The names that a sentence holds, in its order."""
    by_stem = {_stem(name)[0]: name for name in names}
    return list(dict.fromkeys(by_stem[word] for word in _words(text) if word in by_stem))


def labels_on(data: Any, axis: str) -> tuple[str, ...] | None:
    """The "index" or the "columns" of a DataFrame or a Series, if they are text.

    The fields of a structured array count as columns.
    """
    labels = getattr(data, axis, None)
    if labels is None and axis == "columns":
        labels = getattr(getattr(data, "dtype", None), "names", None)
    if labels is None or callable(labels):  # a list has a method called index
        return None
    labels = list(labels)
    if not any(isinstance(label, str | tuple) for label in labels):
        return None
    return tuple(
        " ".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in labels
    )
