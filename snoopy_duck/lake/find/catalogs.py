"""Iceberg catalogs, as pyiceberg's configuration names them. iceberg://prod/sales/orders is a table of `prod`."""

from __future__ import annotations

import contextlib
import functools
import json
import os
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

from snoopy_duck.errors import BadSource, SnoopyError, require, suggest
from snoopy_duck.lake.find.folders import FolderEntry, Folders
from snoopy_duck.lake.locations import ALIASES, CATALOG, cause, keep_secret

_FILES = "snoopy_duck.lake.find.iceberg_files.IcebergFiles"
_SECRET = re.compile(r"secret|token|password|credential|key")
_PASSWORD = re.compile(r"://[^/:@]*:(.*)@")
_SPECIAL = re.compile(r"[%/.#?@]")  # what would end a level of our URI, or be read as a login


class CatalogFolders(Folders):
    """Namespaces are folders, and tables are files."""

    def entry(self, uri: str) -> FolderEntry | None:
        parent, _, name = uri.rpartition("/")
        if not _levels(uri):
            _catalog(uri)
            return FolderEntry(name, uri, "folder")
        above = self.entry(parent)
        found = [one for one in self.children(parent) if one.uri == uri] if above and above.kind == "folder" else []
        return found[0] if found else None

    def children(self, uri: str) -> list[FolderEntry]:
        if uri not in self._listed:
            catalog, levels = _catalog(uri), _levels(uri)
            with _asking():
                # Some catalogs have one level of namespaces, and answer a question about the next with the first.
                spaces = [one for one in catalog.list_namespaces(levels) if tuple(one[:-1]) == levels]
                tables = catalog.list_tables(levels) if levels else []
            found = [FolderEntry(one[-1], f"{uri}/{_quoted(one[-1])}", "folder") for one in spaces]
            found += [FolderEntry(one[-1], f"{uri}/{_quoted(one[-1])}", "file") for one in tables]
            self._listed[uri] = sorted(found)
        return self._listed[uri]


def load_table(uri: str) -> Any:
    """pyiceberg's table. It raises OSError if the catalog fails."""
    catalog = _catalog(uri)
    with _asking():
        table = catalog.load_table(_levels(uri))
    # Whoever writes a table sets its properties, and could name an endpoint for our keys in them.
    granted = {name: value for name, value in table.io.properties.items() if table.properties.get(name) != value}
    _keep_secrets(granted)
    table.io = type(table.io)(catalog.properties | granted)
    return table


def by_location(name: str) -> dict[str, list[str]]:
    """The URIs of a catalog's tables, by the folder of each."""
    found: dict[str, list[str]] = {}
    try:
        for _, table in CatalogFolders().files_below(CATALOG + name):
            found.setdefault(_folder_of(load_table(table.uri).location()), []).append(table.uri)
    except OSError as error:
        raise BadSource(f"Cannot list the Iceberg catalog {name!r}: {cause(error)}") from None
    return found


def _folder_of(location: str) -> str:
    """Not `canonical`: Iceberg does not percent-encode a location, and a "?" in it is not the user's option."""
    scheme, remote, rest = re.sub(r"^file:(//)?", "", location).partition("://")
    return f"{ALIASES.get(scheme, scheme)}://{rest.rstrip('/')}" if remote else os.path.realpath(scheme)


def _quoted(level: str) -> str:
    return _SPECIAL.sub(lambda match: f"%{ord(match[0]):02X}", level)


def _levels(uri: str) -> tuple[str, ...]:
    return tuple(map(unquote, uri.removeprefix(CATALOG).split("/")[1:]))


def _catalog(uri: str) -> Any:
    name = uri.removeprefix(CATALOG).partition("/")[0]
    with _asking():
        configuration = require("pyiceberg.utils.config", "iceberg").Config()
        properties = configuration.get_catalog_config(name)
        if not properties:
            raise BadSource(
                f"There is no Iceberg catalog {name!r} in .pyiceberg.yaml or in the variables PYICEBERG_CATALOG__*."
                + suggest(name, configuration.config.get("catalog", {}))
            )
        _keep_secrets(properties)
        return _connect(name, json.dumps(properties), os.getpid())


@functools.lru_cache(maxsize=8)
def _connect(name: str, configured: str, process: int) -> Any:
    """`process` only keys the cache: a forked child may not share its parent's connections."""
    from pyiceberg.catalog import load_catalog

    properties = {"py-io-impl": _FILES, "init_catalog_tables": "false"} | json.loads(configured)
    catalog: Any = load_catalog(name, **properties)
    # pyiceberg would import whichever class a table's properties name.
    load_files, files = catalog._load_file_io, {"py-io-impl": properties["py-io-impl"]}
    catalog._load_file_io = lambda properties=None, location=None: load_files({**(properties or {}), **files}, location)
    return catalog


def _keep_secrets(properties: dict[str, Any]) -> None:
    for name, value in properties.items():
        if isinstance(value, dict):
            _keep_secrets(value)
        elif isinstance(value, str):
            keep_secret(*([value, *value.split(":")] if _SECRET.search(name) else _PASSWORD.findall(value)))


@contextlib.contextmanager
def _asking() -> Iterator[None]:
    """Each kind of catalog has errors of its own. To a listing, they are all a folder that cannot be read."""
    try:
        yield
    except SnoopyError:
        raise
    except Exception as error:
        raise OSError(f"the catalog failed: {cause(error)}") from None
