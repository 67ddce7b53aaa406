"""How pyiceberg reaches files. It needs the extra `iceberg`."""

from __future__ import annotations

import re
from typing import Any

from pyiceberg.io.pyarrow import PyArrowFile, PyArrowFileIO

from snoopy_duck.errors import Unreadable
from snoopy_duck.lake.locations import canonical, filesystem, s3_settings

_REMOTE = re.compile(r"(s3[an]?|gc?s|abfss?)://([^/]*)/(.*)", re.DOTALL)
_HOST = re.compile(r"(?:[\w-]+@)?[\w.-]+(?::\d+)?")
# What a catalog's settings for a store begin with.
_PREFIXES = {"s3": ("s3.", "client."), "gs": ("gcs.",), "abfs": ("adls.",), "abfss": ("adls.",)}


class IcebergFiles(PyArrowFileIO):
    """With the catalog's settings for a store if it has any, else as for every other file of a lake."""

    def new_input(self, location: str) -> Any:
        match = _REMOTE.fullmatch(location)
        if match is None:
            return super().new_input(location)
        scheme, host, path = match.groups()
        # The table wrote this text. It may bring no endpoint or login, as a URI that the user types may.
        if not _HOST.fullmatch(host) or ("@" in host and not scheme.startswith("abfs")):
            raise Unreadable(f"the Iceberg table names a file on {host!r}, which is no bucket or container")
        bucket = canonical(f"{scheme}://{host}")
        if not any(name.startswith(_PREFIXES[bucket.partition(":")[0]]) for name in self.properties):
            store, root = filesystem(bucket)
            return PyArrowFile(location, f"{root.rstrip('/')}/{path}".lstrip("/"), store)
        if bucket.startswith("s3:"):
            self.properties = self._s3_place(bucket) | self.properties
        return super().new_input(location)

    def _s3_place(self, bucket: str) -> dict[str, str]:
        """A catalog may hand out keys alone. And pyiceberg would ask AWS for the region of another server's bucket."""
        region = self.properties.get("s3.region") or self.properties.get("client.region")
        ours = s3_settings(bucket, self.properties.get("s3.endpoint"), region)
        return {f"s3.{name}": ours[f"aws_{name}"] for name in ("endpoint", "region") if f"aws_{name}" in ours}
