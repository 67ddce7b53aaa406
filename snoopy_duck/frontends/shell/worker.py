"""Answer the calls of the DuckDB shell that started this process. snoopy.c describes the frames."""

from __future__ import annotations

import contextlib
import functools
import json
import os
import select
import struct
import threading
from typing import BinaryIO, NoReturn

import polars as pl
import pyarrow as pa

from snoopy_duck.errors import SnoopyError
from snoopy_duck.frontends.functions import FUNCTIONS, remove_copies
from snoopy_duck.index import open_index

_LENGTH = struct.Struct("=Q")
_LONGEST_VARCHAR = 2**32 - 2
_CHANNEL = 0  # the socket arrives as standard input

_leaving = threading.Lock()
_find_index = functools.cache(open_index)


def serve() -> None:
    threading.Thread(target=_leave_with_shell, daemon=True).start()
    if path := os.environ.get("SNOOPY_INDEX"):  # a head start for a restarted worker; a call reports any error
        with contextlib.suppress(SnoopyError, OSError):
            _find_index(path)
    with open(_CHANNEL, "rb", closefd=False) as requests, open(_CHANNEL, "wb", closefd=False) as replies:
        with contextlib.suppress(EOFError, ConnectionError):
            while True:
                reply = _answer(_read_frame(requests), _read_frame(requests))
                replies.write(_LENGTH.pack(len(reply)))
                replies.write(reply)
                replies.flush()
        _leave()


def _leave_with_shell() -> None:
    """End the process when the shell hangs up or is killed, also in the middle of a long call."""
    hangup = select.poll()
    hangup.register(_CHANNEL, select.POLLHUP)
    hangup.poll()
    _leave()


def _leave() -> NoReturn:
    with _leaving:  # both threads notice a hang-up
        remove_copies()
        os._exit(0)


def _read_frame(requests: BinaryIO) -> bytes:
    header = requests.read(_LENGTH.size)
    if len(header) < _LENGTH.size:
        raise EOFError
    return requests.read(_LENGTH.unpack(header)[0])


def _answer(folder: bytes, request: bytes) -> bytes:
    try:
        os.chdir(folder)  # relative file names follow the shell's .cd
        name, options, a, b = json.loads(request)
        if name == "dimension":
            return b"+%d" % _find_index(options).dimension
        items = FUNCTIONS[name](_find_index, options, pa.array(a or [], pa.string()), pa.array(b or [], pa.string()))
        reply = b"+" + _as_json(items).encode()
        if len(reply) > _LONGEST_VARCHAR:
            raise SnoopyError("The answer is past the shell's limit of 4 GB. Ask for less, or use Python.")
        return reply
    except Exception as error:
        message = str(error) if isinstance(error, SnoopyError) else f"{type(error).__name__}: {error}"
        return b"-" + message.encode(errors="replace")


def _as_json(items: pa.Array | None) -> str:
    if items is None:
        return "null"
    if isinstance(items, pa.StructArray):
        return pl.DataFrame(pa.Table.from_struct_array(items)).write_json()
    return json.dumps(items.to_pylist())


if __name__ == "__main__":
    serve()
