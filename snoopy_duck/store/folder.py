"""The index's folder, local or in an object store."""

from __future__ import annotations

import contextlib
import hashlib
import os
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
from pyarrow import fs

from snoopy_duck.errors import BadArgument, IndexBusy, NoIndex
from snoopy_duck.lake.locations import canonical, filesystem, is_remote
from snoopy_duck.lake.store_options import for_library
from snoopy_duck.machine import cache_home, importing

if TYPE_CHECKING:
    import lancedb
    from lancedb.table import Table

STATE = "snoopy_state"
WORK = "snoopy_work"
DERIVED = "snoopy_values"


class Folder:
    """Files below one path or URI, by relative name. A file appears whole or not at all."""

    def __init__(self, path: str | os.PathLike[str], lease: tuple[str, bytes] | None = None) -> None:
        if not isinstance(path, str | os.PathLike):
            raise BadArgument(f"Expected a path or URI, but got a {type(path).__name__}.")
        self.uri = canonical(path)
        if self.uri != self.uri.encode(errors="replace").decode():
            raise BadArgument(f"The path {self.uri!r} is not valid in this system's encoding. Choose another name.")
        self.local = not is_remote(self.uri)
        self.files, self.root = filesystem(self.uri)
        self.root = self.root.rstrip("/")
        self.lease = lease  # in an object store, while we write: the file that says so, and what it must hold

    def __reduce__(self) -> tuple[type[Folder], tuple[object, ...]]:
        """Workers find their own credentials."""
        return Folder, (self.uri, self.lease)

    @classmethod
    def around(cls, file: str | os.PathLike[str]) -> tuple[Folder, str]:
        """The folder that holds a file, and the file's name."""
        parent, _, name = canonical(file).rpartition("/")
        return cls(parent or "/"), name

    def path(self, name: str) -> str:
        return f"{self.root}/{name}" if name else self.root

    def list(self, name: str = "") -> list[fs.FileInfo]:
        return self.files.get_file_info(fs.FileSelector(self.path(name), allow_not_found=True))

    def names(self, name: str = "") -> set[str]:
        return {entry.base_name for entry in self.list(name)}

    def exists(self, name: str) -> bool:
        return self.files.get_file_info(self.path(name)).type != fs.FileType.NotFound

    def read(self, name: str) -> bytes:
        with self.files.open_input_stream(self.path(name), compression=None) as stream:
            return stream.read()

    def map(self, name: str) -> pa.NativeFile:
        return pa.memory_map(self.path(name)) if self.local else self.files.open_input_file(self.path(name))

    @contextlib.contextmanager
    def create(self, name: str, drafts: str = "") -> Iterator[pa.NativeFile]:
        """Write a file. Until it is whole it lies beside its target, or below the prefix `drafts`."""
        target = self.path(name)
        if self.uri.startswith("s3://"):
            # S3 moves a file by one copy, of 5 GB at most. But an upload shows only once its last part is there.
            with tempfile.NamedTemporaryFile(prefix="snoopy-") as spool:
                with pa.OSFile(spool.name, "wb") as stream:
                    yield stream
                self.check_lease()
                local = fs.LocalFileSystem()
                fs.copy_files(spool.name, target, source_filesystem=local, destination_filesystem=self.files)
            return
        draft = self.path(f"{drafts}{name}.{uuid.uuid4().hex}.tmp")
        if self.local:
            Path(draft).parent.mkdir(parents=True, exist_ok=True)
        try:
            # Not straight to the target even in an object store: closing a stream after an error completes it.
            with self.files.open_output_stream(draft, compression=None) as stream:
                yield stream
            self.check_lease()
            self.files.move(draft, target)
        except BaseException:
            with contextlib.suppress(OSError):
                self.files.delete_file(draft)
            raise

    def write(self, name: str, content: bytes) -> None:
        if self.local:
            with self.create(name) as stream:
                stream.write(content)
        else:
            self.check_lease()
            with self.files.open_output_stream(self.path(name), compression=None) as stream:
                stream.write(content)

    def check_lease(self) -> None:
        """Stop a writer that was paused or cut off for so long that another has taken over."""
        if lease := self.lease:
            with contextlib.suppress(FileNotFoundError):
                if self.read(lease[0]) == lease[1]:
                    return
            raise IndexBusy(f"Another process took over the writing of {self.uri!r}. Try again when it has finished.")

    def remove(self, name: str) -> None:
        self.check_lease()
        path = self.path(name)
        kind = self.files.get_file_info(path).type
        with contextlib.suppress(FileNotFoundError):
            if kind == fs.FileType.Directory:
                self.files.delete_dir(path)
            elif kind == fs.FileType.File:
                self.files.delete_file(path)

    def cache(self) -> Path:
        """Where derived files go when the index is remote or read-only."""
        return cache_home() / hashlib.sha256(os.fsencode(self.uri)).hexdigest()[:16]

    def connect(self) -> lancedb.DBConnection:
        with importing():
            import lancedb

        if self.local:
            return lancedb.connect(self.uri)
        self.check_lease()
        url, options = for_library(self.uri)
        return lancedb.connect(url, storage_options=options)

    def has_table(self, name: str) -> bool:
        return any(file.endswith(".manifest") for file in self.names(f"{name}.lance/_versions"))

    def write_table(self, name: str, rows: pa.Table) -> Table:
        """Replace a LanceDB table's content with a new version. Older versions stay readable."""
        if self.has_table(name):
            return self.connect().create_table(name, rows, schema=rows.schema, mode="overwrite")
        self.remove(f"{name}.lance")  # what a writer that died before the first commit left
        return self.connect().create_table(name, rows, schema=rows.schema)

    def check_ours(self) -> None:
        """Refuse a path that holds something other than an index, finished or not."""
        if self.files.get_file_info(self.root).type == fs.FileType.File:
            raise NoIndex(f"{self.uri!r} is a file, not a snoopy_duck index.")
        names = self.names()
        others = sorted(names - {".DS_Store", "lost+found"})
        if others and not names & {f"{STATE}.lance", WORK}:
            raise NoIndex(
                f"{self.uri!r} is not a snoopy_duck index: it holds other files, such as {others[0]!r}. "
                "Choose a new or empty folder."
            )
