"""Finds the declared names behind the spellings of papers.

``X_t`` is the state X, ``\\theta`` is the parameter θ, ``σSdW`` is three names, and ``dW_t^{(1)}``
is one. A word that is itself a known name is never touched.
"""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Collection, Iterator

from .functions import ALIASES, FUNCTIONS
from .tape import at_line
from .tokens import Token

BUILT_IN = frozenset((*FUNCTIONS, *ALIASES, "t", "pi", "π"))

_BROWNIAN = re.compile(r"d[Bw](?:[_^].*|[0-9]*t?)")
_TIME_MARK = re.compile(r"(.+)_t|(.+_[0-9]+)t|(.+)_t(_\w+)")
_LONGEST_PRODUCT = 40
"""A longer word is not searched for other spellings of its factors, which takes quadratic time."""


def is_differential(name: str) -> bool:
    return name == "dt" or name.startswith("dW") or bool(_BROWNIAN.fullmatch(name))


def plain(tokens: list[Token], start: int, count: int) -> list[str]:
    """The texts of `count` tokens, with every kind of bracket as a round one."""
    return [t.kind if t.kind in "()" else t.text for t in tokens[start : start + count]]


class Spelling:
    """The names of a model. Those in `timed` may carry the time as a subscript.

    Text copied from a PDF loses its subscripts. For the names in `flat`, Xt is X_t and not X*t.
    """

    def __init__(
        self, known: Collection[str], timed: Collection[str], flat: Collection[str] = ()
    ) -> None:
        self._known, self._timed, self._flat = known, timed, flat
        self._readings: dict[tuple[str, bool], list[str]] = {}
        self._by_letters: dict[str, list[str]] = {}
        for name in (*known, *(name for name in BUILT_IN if name not in known and name != "π")):
            self._by_letters.setdefault(_letters(name), []).append(name)

    def respell(self, tokens: list[Token]) -> list[Token]:
        """The tokens with each name in its declared form, and X_t as X(t)."""
        latex = any(token.command for token in tokens)
        result = []
        for token in self.joined(tokens):
            if token.kind != "name" or token.text in self._known or token.text in BUILT_IN:
                result.append(token)
                continue
            key = (token.text, latex)
            if key not in self._readings:
                self._readings[key] = self._read(*key)
            for i, part in enumerate(self._readings[key]):
                kind = part if part in "()" else "name"
                result.append(token._replace(kind=kind, text=part, gap=0 if i else token.gap))
        return result

    def joined(self, tokens: list[Token]) -> list[Token]:
        """With `d x` as dx, and `x^2_t` as x_t^2."""
        result: list[Token] = []
        for token in tokens:
            last = result[-1] if result else token._replace(kind="end")
            if token.kind != "name":
                result.append(token)
            elif last[:2] == ("name", "d") and (last.command or "d" not in self._known):
                result[-1] = last._replace(text="d" + token.text)
            elif token.text.startswith("_") and token.text not in self._known and not token.gap:
                base = _base_of_power(result)
                if base is None:
                    result.append(token)
                else:
                    result[base] = result[base]._replace(text=result[base].text + token.text)
            else:
                result.append(token)
        return result

    def name(self, word: str) -> str | None:
        """The one known name that `word` spells, with or without the time as a subscript."""
        return self._untimed(word) or self._without_time(word)

    def _untimed(self, word: str) -> str | None:
        if word in self._known or word in BUILT_IN:
            return word
        # An underscore may be left out of a declaration, but not out of an equation, where it
        # would make b_v look like the product bv.
        letters = _letters(word)
        found = self._by_letters.get(letters)
        if not found and letters == letters.strip("_"):
            found = self._by_letters.get(letters.replace("_", ""))
            if found and found[0] not in self._known and found[0] not in ("log2", "log10"):
                return None  # p_i is not pi.
        return found[0] if found and len(found) == 1 else None

    def _without_time(self, word: str) -> str | None:
        if word.endswith("t") and word[:-1] in self._flat:
            return word[:-1]
        match = _TIME_MARK.fullmatch(word)
        name = self._untimed("".join(filter(None, match.groups()))) if match else None
        return name if name in self._timed else None

    def _parts(self, word: str) -> list[str]:
        if name := self._untimed(word):
            return [name]
        return [name, *"(t)"] if (name := self._without_time(word)) else []

    def _read(self, word: str, latex: bool) -> list[str]:
        """The one way to read `word` as known names, or else the word itself."""
        if word == "dt" or word.startswith("dW"):
            return [word]
        match = re.fullmatch(r"(.+?)(dt|dW.*)?", word)
        if match and match[2] and match[1] in self._known:
            return [match[1], match[2]]
        if match and (exact := self._product(match[1], loosely=False, latin=False)):
            return [*exact, *filter(None, [match[2]])]
        if is_differential(word):
            return [word]
        if whole := self._parts(word):
            return whole
        match = re.fullmatch(r"(.+?)(dt|dW.*|dB(?:_.*|[0-9]*t?))?", word)
        if not match or len(word) > _LONGEST_PRODUCT:
            return [word]
        head = match[1]
        latin = latex or "_t" in head or any(f"{name}t" in head for name in self._flat)
        found = self._parts(head) or self._product(head, loosely=True, latin=latin)
        return [*found, *filter(None, [match[2]])] if found else [word]

    def _product(self, word: str, *, loosely: bool, latin: bool) -> list[str]:
        """The factors of `word`, if there is just one way to cut it into names.

        In plain text, Latin letters are not cut apart, since `bv` may be a slip for `b_v`.
        """
        slips = (f"{word[:i]}_{word[i:]}" for i in range(len(word)))
        if (word.isascii() and not latin) or any(slip in self._known for slip in slips):
            return []
        readings: list[list[list[str]]] = [[[]]]
        for end in range(1, len(word) + 1):
            found = []
            for start in (start for start in range(end) if readings[start]):
                part = word[start:end]
                parts = [part] if part in self._known or part in ("t", "π") else []
                if loosely and not parts and "_" not in (part[0], part[-1]):
                    parts = self._parts(part) if part not in BUILT_IN else []
                found += [
                    [*before, *parts]
                    for before in readings[start]
                    if parts and not (part == "t" and before and before[-1] in self._flat)
                ]
            readings.append(found[:2])
        return readings[-1][0] if len(readings[-1]) == 1 else []


def label_noises(sides: list[list[Token]], known: Collection[str]) -> None:
    """Make each superscript of a noise part of its name, and refuse names that may be one noise."""
    raised = {(name, label) for side in sides for _, _, name, label in _superscripts(side, known)}
    for side in sides:
        for start, end, name, label in reversed(list(_superscripts(side, known))):
            counted = (name, "1") in raised or (name, "0") in raised
            bracketed = any(token.text == "(" for token in side[start:end])
            if label[0].isdigit() and not counted and not bracketed:
                raise at_line(
                    side[start].line,
                    f"{name}^{label} can be read in two ways. For a noise with a label, write "
                    f"dW{label}. As a power it is not allowed: an equation is linear in dt and dW.",
                )
            side[start:end] = [side[start]._replace(text=f"{name}^{label}")]
    seen: dict[str, str] = {}
    for token in (token for side in sides for token in side if _is_noise(token, known)):
        name = token.text
        if re.fullmatch(r"dB(_t)?[_^]H(_?t)?|d.*\^H(_t)?", name):
            raise at_line(
                token.line,
                f"{name} can be read in two ways. Fractional Brownian motion is not supported. "
                "For a Wiener process with the label H, write dW_H.",
            )
        label = re.sub(r"^_?t(?![^_^])|(?<=[0-9_])t$", "", name[2:]).strip("_^")
        if (other := seen.setdefault(name[:2] + label, name)) != name:
            raise at_line(
                token.line,
                f"{other} and {name} can be read in two ways. If they are one noise, spell them "
                "alike. If they are two, give them different labels, such as dW1 and dW2.",
            )


def _is_noise(token: Token, known: Collection[str]) -> bool:
    name = token.text
    return token.kind == "name" and name != "dt" and name not in known and is_differential(name)


def _superscripts(side: list[Token], known: Collection[str]) -> Iterator[tuple[int, int, str, str]]:
    """Where each noise with a superscript starts and ends, its name, and the superscript."""
    for i, token in enumerate(side[:-1]):
        if side[i + 1].text != "^" or not _is_noise(token, known):
            continue
        for depth in range(3):
            inner = side[i + 2 : i + 3 + 2 * depth]
            kinds = "".join("x" if t.kind in ("name", "number") else t.kind for t in inner)
            if kinds == "(" * depth + "x" + ")" * depth and "." not in inner[depth].text:
                yield i, i + 3 + 2 * depth, token.text, inner[depth].text


def _base_of_power(tokens: list[Token]) -> int | None:
    """The place of the name x, if the tokens end in x^2, x^{2} or x^{(2)}."""
    for depth in range(3):
        base = len(tokens) - 3 - 2 * depth
        kinds = [token.kind for token in tokens[max(base, 0) :]]
        if (
            kinds[: 2 + depth] == ["name", "^", *"(" * depth]
            and kinds[3 + depth :] == [")"] * depth
        ):
            return base if base >= 0 else None
    return None


@functools.cache
def _greek() -> dict[int, str]:
    """The name that LaTeX gives to each Greek letter."""
    names = {}
    for code in (*range(ord("α"), ord("ω") + 1), *range(ord("Α"), ord("Ω") + 1)):
        name = unicodedata.name(chr(code), " ").split(" ")[-1].replace("LAMDA", "LAMBDA")
        names[code] = name.lower() if chr(code).islower() else name.capitalize()
    return names


def _letters(name: str) -> str:
    """One form for θ, theta and vartheta."""
    if not name.isascii():
        name = name.translate(_greek())
    return re.sub("^var(?=epsilon|phi|theta|rho|sigma|kappa)", "", name)
