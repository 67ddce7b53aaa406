"""Open a file, wherever it lies, and stream its bytes decompressed."""

# ruff: noqa: PTH123  (the callers close what is opened here)

from __future__ import annotations

import re
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

import pyarrow as pa

from snoopy_duck.lake import limits
from snoopy_duck.lake.formats import COMPRESSIONS
from snoopy_duck.lake.locations import filesystem, is_remote

FIRST_CHUNK_BYTES = 1 << 16
CHUNK_BYTES = 8 * limits.MIB

_COMPRESSION = re.compile(
    rb"(?P<gzip>\x1f\x8b\x08)|(?P<bz2>BZh\d(?:1AY&SY|\x17rE8P))|(?P<zstd>\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)"
    rb"|(?P<lz4>\x04\x22\x4d\x18)|(?P<xz>\xfd7zXZ\x00)"
)


def open_file(uri: str) -> pa.NativeFile:
    if not is_remote(uri):
        return pa.OSFile(uri)
    store, path = filesystem(uri)
    return store.open_input_file(path)


def open_binary(uri: str) -> IO[bytes]:
    return open_file(uri) if is_remote(uri) else open(uri, "rb", buffering=0)


def chunks(uri: str) -> Iterator[bytes]:
    """The content, a small chunk first. Compression is known by its signature, since names lie."""
    with ExitStack() as stack:
        file = stack.enter_context(open_binary(uri))
        first = file.read(FIRST_CHUNK_BYTES)
        if match := _COMPRESSION.match(first):
            packed = file.seek(0, 2)
            file.seek(0)
            yield from unpacked_chunks(stack.enter_context(_decompressor(file, str(match.lastgroup))), packed)
        elif first:
            yield first
            size = CHUNK_BYTES if len(first) == FIRST_CHUNK_BYTES else FIRST_CHUNK_BYTES
            while chunk := file.read(size):
                yield chunk


def unpacked_chunks(stream: IO[bytes], packed: int) -> Iterator[bytes]:
    total = 0
    while chunk := stream.read(CHUNK_BYTES if total else FIRST_CHUNK_BYTES):
        total += len(chunk)
        limits.check_expansion(packed, total)
        yield chunk


def _decompressor(file: IO[bytes], codec: str) -> Any:
    if codec == "xz":
        import lzma

        return lzma.open(file)
    return pa.CompressedInputStream(file, codec)


@contextmanager
def open_seekable(uri: str) -> Iterator[pa.NativeFile]:
    """For formats that are read out of order. One that is compressed as a whole is unpacked to a temporary file."""
    with open_file(uri) as file:
        if not _COMPRESSION.match(file.read(10)):
            file.seek(0)
            yield file
            return
    copy = _unpack(uri, ())
    with pa.OSFile(copy.path) as file:
        yield file


@dataclass(frozen=True)
class LocalFile:
    """If it is a copy, it is removed when the last reader lets go of this object."""

    path: str


def local_copy(uri: str, companions: tuple[str, ...]) -> LocalFile:
    """A plain local file with the content of `uri`, and beside it those `companions` (suffixes) that exist."""
    # By name: to open and close a database would release the locks that this process holds on it.
    plain = not is_remote(uri) and uri.rpartition(".")[2].lower() not in COMPRESSIONS
    return LocalFile(uri) if plain else _unpack(uri, companions)


def _unpack(uri: str, companions: tuple[str, ...]) -> LocalFile:
    folder = tempfile.mkdtemp(prefix="snoopy-")
    local = LocalFile(f"{folder}/copy")
    weakref.finalize(local, shutil.rmtree, folder, ignore_errors=True)
    with open(local.path, "wb") as copy:
        copy.writelines(chunks(uri))
    for suffix in companions:
        with suppress(FileNotFoundError), open_binary(uri + suffix) as log, open(local.path + suffix, "wb") as copy:
            shutil.copyfileobj(log, copy, CHUNK_BYTES)
    return local
