"""Read Stata, SPSS and SAS files through pyreadstat. A labelled column has its labels, and NAME_code its codes."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from snoopy_duck.errors import Unreadable, require
from snoopy_duck.lake import limits
from snoopy_duck.lake.formats.isolated import isolated
from snoopy_duck.lake.formats.unify import array_of, under_one_schema
from snoopy_duck.lake.streams import companion, local_file
from snoopy_duck.lake.text.decoding import CellDecoder
from snoopy_duck.lake.text.layout import column_names

_READ = {"stata": "read_dta", "spss": "read_sav", "sas": "read_sas7bdat", "xport": "read_xport"}
_BYTES_AT_ONCE = 512 * limits.MIB  # the library skips through a compressed file for each page, so pages are large
_RAW = "ISO-8859-1"  # keeps every byte, until the cells have shown their encoding
_CELL_BYTES = 40  # as a Python object

_Cells = list[list[Any]]  # for each column
Labels = dict[str, dict[Any, str]]  # for each labelled column


def statistics_batches(uri: str, kind: str, notes: list[str], encoding: str | None) -> Iterator[pa.RecordBatch]:
    require("pyreadstat", "stats")
    file = local_file(uri)
    with isolated("pyreadstat") as call:
        yield from _read(partial(call, output_format="dict"), file.path, kind, notes, encoding)


def _read(
    call: Callable[..., Any], path: str, kind: str, notes: list[str], encoding: str | None
) -> Iterator[pa.RecordBatch]:
    if not (size := Path(path).stat().st_size):
        raise Unreadable("the file is empty")
    read = partial(call, _READ[kind], path)
    declared = _declared(read, path, kind)
    raw = declared is None or bool(encoding and declared != "UTF-8")
    read = partial(read, encoding=_RAW if raw else None)
    about = read(metadataonly=True, **({"user_missing": True} if kind == "spss" else {}))[1]
    limits.check_columns(len(about.column_names))
    if about.missing_ranges:
        notes.append(f"values that the file declares as missing are NULL, in {_some(about.missing_ranges)}")
    labels = _catalog(call, path, about, _RAW if raw else None) if kind == "sas" else about.variable_value_labels
    if labels := {name: labels[name] for name in about.column_names if labels.get(name)}:
        notes.append(f"value labels are read in place of the codes, which are in NAME_code, for {_some(labels)}")
    row_bytes = sum(_CELL_BYTES + width for width in about.variable_storage_width.values())
    step = max(1, _BYTES_AT_ONCE // max(row_bytes, 1))
    decode = CellDecoder(encoding, notes).decode if raw else list
    return under_one_schema(lambda: _batches(read, step, labels, decode, size))


def _declared(read: Callable[..., Any], path: str, kind: str) -> str | None:
    """The encoding that the file names. Stata has UTF-8 from version 14, whose format is 118, and none before."""
    if kind == "stata":
        with Path(path).open("rb") as file:
            start = file.read(31)
        return "UTF-8" if start.startswith(b"<stata_dta>") and start[28:] >= b"118" else None
    return None if kind == "xport" else (read(metadataonly=True)[1].file_encoding or "").upper() or None


def _catalog(call: Callable[..., Any], path: str, about: Any, encoding: str | None) -> Labels:
    """SAS keeps its labels in a file of their own."""
    catalog = Path(companion(path, "sas7bcat") or Path(path).with_name("formats.sas7bcat"))
    if not catalog.is_file():
        return {}
    formats = call("read_sas7bcat", str(catalog), encoding=encoding)[1].value_labels
    formats = {_format_name(name): labels for name, labels in formats.items()}
    used = about.original_variable_types
    return {name: formats.get(_format_name(used[name] or ""), {}) for name in used}


def _format_name(name: str) -> str:
    """Without the width that may follow it."""
    return name.upper().rstrip("0123456789.")


def _some(names: dict[str, Any]) -> str:
    return ", ".join(map(repr, itertools.islice(names, 3))) + (
        f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    )


def _batches(
    read: Callable[..., Any], step: int, labels: Labels, decode: Callable[[_Cells], _Cells], size: int
) -> Iterator[pa.RecordBatch]:
    total = 0
    for start in itertools.count(0, step):
        page = read(row_offset=start, row_limit=step)[0]
        coded = [name for name in page if name in labels]
        texts = [_labelled(list(page[name]), labels[name]) for name in coded]
        names, *columns = decode([[*page, *(f"{name}_code" for name in coded)], *map(list, page.values()), *texts])
        names = column_names(names)  # the file's own come first, so that none is renumbered
        places = {name: at for at, name in enumerate(coded, len(page))}
        found = {}
        for at, name in enumerate(page):
            if name in places:
                found[names[at]] = pa.array(columns[places[name]], pa.string())
            found[names[places.get(name, at)]] = array_of(columns[at])
        batch = pa.record_batch(found)
        total += batch.nbytes
        limits.check_expansion(size, total)
        yield batch
        if len(batch) < step:
            return


def _labelled(codes: list[Any], labels: dict[Any, str]) -> list[str | None]:
    """A code without a label stands for itself."""
    texts = {
        code: labels.get(code) or (str(code).removesuffix(".0") if isinstance(code, float) else str(code))
        for code in set(codes) - {None}
    }
    return list(map(texts.get, codes))
