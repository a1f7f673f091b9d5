"""Reads model files."""

from __future__ import annotations

import dataclasses
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from .._base.checks import brief
from .._base.decoding import read_text
from .._base.errors import ModelError, did_you_mean
from .._base.files_read import files_read
from .._base.record import record
from .._expressions.tape import at_line
from .._inputs.from_text import parse_value
from .._inputs.joint import Samples
from .._inputs.values import names_in, read_value
from .model import expressions
from .table_entry import TABLE_KEYS, is_table, read_table

__all__ = ["SOLVE_KEYS", "ModelFile", "parse_value", "read_model_file"]

MAX_BYTES = 20_000_000
SOLVE_KEYS = (
    "t_end", "t_eval", "rtol", "atol", "order", "method", "max_seconds", "threads", "progress",
    "expect",
)  # fmt: skip
_NUMERIC_KEYS = ("t_end", "rtol", "atol", "order", "max_seconds", "threads")
_SETTINGS = ("equations", "calculus", "noise_correlation")
_BOUNDARIES = ("absorb", "reflect")
_TOP_KEYS = (*_SETTINGS, *_BOUNDARIES, "parameters", "initial", "solve")
_SAMPLE_KEYS = ("samples", "column", "columns", "weights", "decimal")
_TYPOGRAPHY = str.maketrans("“”„‘’−\u00a0\u202f\u2009\u3000", '"""\'\'-    ', "\u200b")
_DASH_AS_SIGN = re.compile(r"([=,\[eE][ \t]*)–")  # between two numbers it may mean a range
_KEY = re.compile(r"""[ \t]*(?:\[([^\]]*)\]|("[^"]*"|'[^']*'|[^\s=#"']+)[ \t]*=)""")
_BARE_KEY = re.compile(r"^([ \t]*)(\w+)(?=[ \t]*=)")


@record
class ModelFile:
    equations: Any
    initial: dict[str, object]
    parameters: dict[str, object]
    calculus: Any
    noise_correlation: object
    absorb: object
    reflect: object
    defaults: dict[str, Any]
    first_line: int
    """The line of the file on which the equations start."""
    lines: dict[str, int]
    """The line on which each name and each setting gets its value."""
    files: tuple[str, ...] = ()
    """The full paths of the model file and of the files that it names."""


def read_model_file(path: str | os.PathLike[str]) -> ModelFile:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"The path of a model file is needed, but got {brief(path)}.")
    try:
        with files_read() as files:
            found = _Reader(Path(path)).read()
        return dataclasses.replace(found, files=tuple(files))
    except ModelError as error:
        raise ModelError(f"{os.fspath(path)}: {error}") from None


class _Reader:
    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        self._rows = read_text(path, MAX_BYTES).split("\n")
        self._lines: dict[tuple[str, str], int] = {}
        """The line of each key, by its table and its name. The top level is the table ""."""
        table, quoted = "", False
        for i, row in enumerate(self._rows):
            if not quoted and (match := _KEY.match(row)):
                if match[1] is None:
                    self._lines.setdefault((table, match[2].strip("\"'")), i + 1)
                    # TOML wants quotes around a key such as σ. People leave them out.
                    self._rows[i] = row if row.isascii() else _BARE_KEY.sub(r'\1"\2"', row)
                else:
                    table = match[1].strip().lower()
                    self._lines.setdefault(("", match[1].strip()), i + 1)
            if not row.lstrip().startswith("#") or quoted:
                quoted ^= (row.count('"""') + row.count("'''")) % 2 == 1

    def read(self) -> ModelFile:
        top = self._known(self._parse(), _TOP_KEYS, "")
        if "equations" not in top:
            for table in ("parameters", "initial", "solve"):
                self._table(top, table)
            for table in _BOUNDARIES:
                self._boundaries(top, table)
            raise ModelError('there are no equations. Start with equations = """dx = ...""".')
        line = self._line("", "equations")
        below = bool(line) and self._rows[line - 1].rstrip().endswith(('"""', "'''", "["))
        below = below and self._rows[line - 1].count('"""') + self._rows[line - 1].count("'''") < 2
        return ModelFile(
            equations=top["equations"],
            initial=self._values(top, "initial"),
            parameters=self._values(top, "parameters"),
            calculus=top.get("calculus", "ito"),
            noise_correlation=top.get("noise_correlation"),
            absorb=self._boundaries(top, "absorb"),
            reflect=self._boundaries(top, "reflect"),
            defaults=self._defaults(top),
            first_line=max(line + below, 1),
            lines={key: self._line("", key) for key in ("calculus", "noise_correlation")}
            | {
                name.strip("() "): number
                for (table, key), number in self._lines.items()
                if table in ("initial", "parameters")
                for name in key.split(",")
            },
        )

    def _parse(self) -> dict[str, Any]:
        text = "\n".join(self._rows)
        for attempt in (text, _DASH_AS_SIGN.sub(r"\1-", text.translate(_TYPOGRAPHY))):
            try:
                return tomllib.loads(attempt)
            except (ValueError, RecursionError) as error:
                reason = "it nests too deeply" if isinstance(error, RecursionError) else str(error)
        place = re.search(r" \(at line (\d+), column \d+\)", reason)
        if not place:
            raise ModelError(f"this is not valid TOML: {reason}.")
        row = self._rows[int(place[1]) - 1].strip()
        raise at_line(
            int(place[1]),
            f"{brief(row)} is not valid TOML: {reason[: place.start()]}.{_remedy(row, reason)}",
        )

    def _line(self, table: str, key: str) -> int:
        return self._lines.get((table, key)) or self._lines.get((table, key.capitalize()), 0)

    def _known(
        self, given: Mapping[str, Any], known: Collection[str], table: str
    ) -> dict[str, Any]:
        """`given`, with each key in its plain spelling."""
        result = {}
        for key, value in given.items():
            plain = re.sub("[- ]", "_", key.strip().lower())
            if plain not in known:
                hint = did_you_mean(plain, known) or f" The keys are {', '.join(known)}."
                if plain in _TOP_KEYS and table == "solve":
                    hint = " Move it above the first [table]."
                elif plain in SOLVE_KEYS and not table:
                    hint = " Move it under [solve]."
                raise at_line(self._line(table, key), f"unknown key {brief(key)}.{hint}")
            if plain in result:
                raise at_line(self._line(table, key), f"{plain} is given twice. Keep one.")
            result[plain] = value
        return result

    def _table(self, top: Mapping[str, Any], name: str) -> dict[str, Any]:
        table = top.get(name, {})
        if not isinstance(table, dict):
            raise at_line(
                self._line("", name), f"{name} must be a table: [{name}], then one line a value."
            )
        for key in (*_SETTINGS, *_BOUNDARIES):
            # A parameter may be called absorb, but its value is then no condition.
            if key in table and (key in _SETTINGS or re.search("[<>≤≥]", str(table[key]))):
                raise at_line(
                    self._line(name, key), f"{key} is under [{name}]. Move it above every [table]."
                )
        return table

    def _boundaries(self, top: Mapping[str, Any], name: str) -> object:
        return self._table(top, name) if isinstance(top.get(name), dict) else top.get(name)

    def _defaults(self, top: Mapping[str, Any]) -> dict[str, Any]:
        """The options of `solve`. A number among them may be text, such as "2*pi"."""
        options = self._known(self._table(top, "solve"), SOLVE_KEYS, "solve")
        if "expect" in options:
            try:
                options["expect"] = list(expressions(options["expect"]))
            except ModelError as error:
                raise at_line(self._line("solve", "expect"), str(error)) from None
        for key, text in options.items():
            if key not in _NUMERIC_KEYS or not isinstance(text, str):
                continue
            try:
                value = parse_value(text)
                if not isinstance(value, float):
                    raise ModelError("a number is needed here, not a law.")
            except ModelError as error:
                raise at_line(self._line("solve", key), f"{key}: {error}") from None
            whole = key in ("order", "threads") and value.is_integer()
            options[key] = int(value) if whole else value
        return options

    def _values(self, top: Mapping[str, Any], table: str) -> dict[str, object]:
        values = {}
        for key, value in self._table(top, table).items():
            try:
                if isinstance(value, dict) and is_table(value):
                    value = read_table(self._known(value, TABLE_KEYS, "table"), self._locate)
                elif isinstance(value, dict):
                    value = self._samples(value, names_in(key, table))
                elif isinstance(value, str):
                    value = parse_value(value)
                else:
                    read_value(value, "the value")
            except ModelError as error:
                raise at_line(self._line(table, key), f"{key}: {error}") from None
            values[key] = value
        return values

    def _locate(self, name: str) -> Path:
        path = self._folder / name
        return path if os.path.exists(path) else self._folder / name.replace("\\", "/")

    def _samples(self, entry: Mapping[str, Any], names: tuple[str, ...]) -> Samples:
        from .._inputs.from_samples import read_samples

        entry = self._known(entry, _SAMPLE_KEYS, "samples")
        if not isinstance(entry.get("samples"), str):
            raise ModelError('a table names a file, as in { samples = "u0.csv", column = "u" }.')
        columns = entry.get("columns", entry.get("column"))
        if columns is not None and not isinstance(columns, list):
            columns = [columns]
        path = self._locate(entry["samples"])
        try:
            return read_samples(path, names, columns, entry.get("weights"), entry.get("decimal"))
        except ModelError as error:
            raise ModelError(f"{path}: {error}") from None


def _remedy(row: str, reason: str) -> str:
    if "overwrite" in reason or "twice" in reason:
        return " It is given twice; keep one."
    if "\\" in row:
        return " Write a path with / and equations without backslashes."
    if re.search(r"=\s*[-+]?\d+,\d", row):
        return " Write decimals with a point."
    if re.search(r"=\s*[-+]?(\.\d|\d+\.(?!\d))", row):
        return " Write a digit on both sides of the point, as in 0.5."
    if re.search(r"\bd(t|W\w*)\b", row):
        return ' Put the equations between equations = """ and """.'
    if re.match(r"[^=\"']*,[^=]*=", row):
        return ' Put the names of a joint law in quotes, as in "u, v" = ...'
    if "=" in row and '"' not in row:
        return ' Put a law, a formula or a word in quotes, as in b = "uniform(1, 3)".'
    return ""
