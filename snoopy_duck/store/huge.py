"""The huge columns of a segment: their hashes are mapped with it, and their text stays in their value files."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
import pyarrow as pa

from snoopy_duck.errors import BadIndex
from snoopy_duck.kernels import Array
from snoopy_duck.lake.huge import GROUP
from snoopy_duck.lake.locations import cause
from snoopy_duck.store.folder import Folder

if TYPE_CHECKING:
    from pyarrow.parquet import ParquetFile

VALUE_FILES = "snoopy_columns"
_GROUPS_AT_A_TIME = 64


class HugeColumns:
    """The nth huge column is `columns[n]` of the segment, and has the values `offsets[n]:offsets[n + 1]`."""

    def __init__(self, folder: Folder, columns: Array, files: pa.Array, offsets: Array, hashes: Array) -> None:
        self.columns, self.files, self.offsets, self.hashes = columns, files, offsets, hashes
        self._folder, self._footers = folder, dict[int, object]()

    def numbers(self, columns: Array) -> Array:
        """For each of the segment's columns, its number among the huge ones, or -1."""
        if not len(self.columns):
            return np.full(len(columns), -1)
        numbers = self.columns[:-1].searchsorted(columns)
        return np.where(self.columns[numbers] == columns, numbers, -1)

    def values(self, number: int) -> pa.Array:
        """All spellings of the nth."""
        return self._read(number, None)

    def spellings(self, places: Array) -> pa.Array:
        """The spellings at these places in `hashes`."""
        numbers = self.offsets.searchsorted(places, "right") - 1
        wanted = list(zip(numbers.tolist(), *np.divmod(places - self.offsets[numbers], GROUP), strict=True))
        groups = {(number, group): self._read(number, group) for number, group in {one[:2] for one in wanted}}
        return pa.concat_arrays([groups[number, group][row : row + 1] for number, group, row in wanted])

    def _read(self, number: int, group: int | None) -> pa.Array:
        name = self.files[number].as_py()
        try:
            with _open(self._folder, name, self._footers.get(number)) as file:
                self._footers[number] = file.metadata
                groups = range(file.num_row_groups) if group is None else [group]
                return file.read_row_groups(groups, ["value"], use_threads=False)["value"].combine_chunks()
        except (OSError, pa.ArrowException) as error:
            raise _damaged(self._folder, name, error) from error


def create_value_file(folder: Folder, name: str) -> AbstractContextManager[pa.NativeFile]:
    return folder.create(f"{VALUE_FILES}/{name}")


def copy_hashes(folder: Folder, name: str, out: BinaryIO) -> int:
    """Append a value file's hashes to a segment's file. Gives their number."""
    try:
        file = _open(folder, name)
    except (OSError, pa.ArrowException) as error:
        raise _damaged(folder, name, error) from error
    with file:
        for start in range(0, file.num_row_groups, _GROUPS_AT_A_TIME):
            groups = range(start, min(start + _GROUPS_AT_A_TIME, file.num_row_groups))
            out.write(file.read_row_groups(groups, ["hash"], use_threads=False)["hash"].to_numpy().data)
        return file.metadata.num_rows


def sweep_value_files(folder: Folder, needed: set[str]) -> None:
    for name in folder.names(VALUE_FILES) - needed:
        folder.remove(f"{VALUE_FILES}/{name}")


def _open(folder: Folder, name: str, footer: object = None) -> ParquetFile:
    from pyarrow.parquet import ParquetFile

    return ParquetFile(folder.path(f"{VALUE_FILES}/{name}"), metadata=footer, filesystem=folder.files, pre_buffer=False)


def _damaged(folder: Folder, name: str, error: Exception) -> BadIndex:
    return BadIndex(
        f"The index at {folder.uri!r} is damaged or out of reach: {VALUE_FILES}/{name} cannot be read "
        f"({cause(error)}). Restore it, or delete the index and build it again."
    )
