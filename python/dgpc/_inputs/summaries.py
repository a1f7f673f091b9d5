"""Finds the rows of a table that sum up the others, and so are not data.

A label such as "Total" or "Mittelwert" settles it. Other labels only raise a doubt: "Max" may be a
person, "SD" a state, and a word under a column of numbered rows may be anything. Such a row at the
end of the table is a summary if its value is indeed a statistic of the rows above it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from .._base.errors import ModelError
from .._base.system import Array
from .._expressions.tape import at_line
from .cells import NUMERIC
from .labels import UNIT

_SURE = (
    "total|totals|subtotal|grand total|sum|mean|average|avg|median|stdev|stddev|std dev|"
    "standard deviation|standard error|variance|summe|gesamt|gesamtsumme|gesamtergebnis|insgesamt|"
    "zwischensumme|mittelwert|durchschnitt|standardabweichung|moyenne|médiane|écart type|"
    "total général|sous total|suma|promedio|mediana|totale|totaal|gemiddelde|mediaan|média|summa|"
    "medelvärde|razem|średnia|celkem|průměr|yhteensä|toplam|итого|всего|сумма|среднее|медиана|"
    "合计|总计|合計|平均|平均值|中位数|中央値|합계|평균"
)
_DOUBTFUL = re.compile(
    rf"\b(?:{_SURE}|min|max|minimum|maximum|range|n|count|sd|std|se|sem|var|all|overall|somme|"
    r"media|soma|som|somma|mittel|anzahl)\b"
)
_FIRST_WORDS = "|".join(sorted({phrase.split()[0] for phrase in _SURE.split("|")}))
_LINE = re.compile(rf"\n[^\w\n]*+(?=\D)(?:{_FIRST_WORDS})\b")


def label_of(cells: Sequence[str]) -> str:
    """The words of a row's first filled cell, in lower case."""
    first = next(filter(None, cells), "")
    return " ".join(re.findall(r"\w+", UNIT.sub("", first).lower()))


def is_sure(label: str) -> bool:
    return re.fullmatch(_SURE, label) is not None


def may_hold_one(text: str) -> bool:
    """A quick test of many lines at once. If it fails, none has a label that `is_sure`."""
    return _LINE.search("\n" + text.lower()) is not None


def refusal(line: int, cells: Sequence[str]) -> ModelError:
    first = next(filter(None, cells))
    return at_line(line, f"the row {first!r} is a summary, not a sample. Delete it.")


def check_last(rows: Sequence[tuple[int, list[str]]], places: Sequence[int], data: Array) -> None:
    """Refuse a summary among `rows`, which are the last of `data` as lines and cells."""
    if 0 in places:
        return
    named = [_DOUBTFUL.search(label_of(cells)) is not None for _, cells in rows]
    numbered = [re.search(r"\d", cells[0]) is not None for _, cells in rows]
    filled = [bool(cells[0]) for _, cells in rows]
    end = len(rows)
    while end and (
        named[end - 1] or (numbered[0] and not numbered[end - 1]) or filled[0] > filled[end - 1]
    ):
        end -= 1
    above = data[: len(data) - len(rows) + end]
    if end < 2 or end == len(rows):
        return
    with np.errstate(all="ignore"):
        sd = above.std(axis=0, ddof=1)
        usual = [above.sum(axis=0), above.mean(axis=0), sd, above.std(axis=0)]
        # These often equal a true sample, so they count only under a label that names a statistic.
        own = {
            "min|minimum": above.min(axis=0),
            "max|maximum": above.max(axis=0),
            "range": np.ptp(above, axis=0),
            "n|count|anzahl": np.full_like(sd, len(above)),
        }
        others = [np.median(above, axis=0), sd**2, sd / len(above) ** 0.5]
        for i in range(end, len(rows)):
            line, cells = rows[i]
            values = data[len(data) - len(rows) + i]
            slack = np.array([_rounding(cells[place]) for place in places]) + 1e-9 * np.abs(values)
            meant = [x for words, x in own.items() if re.search(rf"\b({words})\b", label_of(cells))]
            statistics = np.array(meant or (usual + others if named[i] else usual))
            if (np.abs(statistics - values) <= slack).all(axis=1).any() and sd.any():
                raise refusal(line, cells)


def _rounding(cell: str) -> float:
    """Half a unit in the last place, if there are enough decimals to make a match telling."""
    decimals = re.search(r"[.,](\d{2,})$", cell) if NUMERIC.fullmatch(cell) else None
    return 0.5 * 10.0 ** -len(decimals[1]) if decimals else 0.0
