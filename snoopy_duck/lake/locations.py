"""Paths and URIs: one spelling for each, and the file system behind it."""

# ruff: noqa: PTH100, PTH110, PTH111  (these strings may be URIs or patterns, which pathlib would rewrite)

from __future__ import annotations

import functools
import os
import re
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl, quote, unquote, urlencode

from snoopy_duck.errors import BadSource

if TYPE_CHECKING:
    import pyarrow.fs

Location = str | os.PathLike[str]  # a path or a URI

_URI = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://(.*)", re.DOTALL)
# A secret key may hold "/", so "name:secret" runs up to the "@". "host:8020/a@b" is a port and a path.
_LOGIN = re.compile(r"([^/:@]*:(?!\d{1,5}/)[^@]*(?:@[^/@]*)*|[^/@]*)@")
_QUERY = re.compile(r"\?([\w-]+=[^#]*)")
ALIASES = {"s3a": "s3", "s3n": "s3", "gcs": "gs"}
_STORES = ("s3", "gs", "abfs", "abfss", "hdfs", "viewfs")
_S3_ATTEMPTS = 4
CATALOG = "iceberg://"  # then a catalog's name, a namespace and a table

# The login and options typed inside a URI, by "scheme://host". They live as long as the process and are never stored.
_typed: dict[str, tuple[str, str]] = {}
_secrets: set[str] = set()


def is_remote(uri: str) -> bool:
    """Whether a canonical location is a URI rather than a local path."""
    return _URI.match(uri) is not None


def canonical(source: str | os.PathLike[str]) -> str:
    """The absolute real path, or the URI without credentials. A pattern or a "#part" stays in place."""
    text = os.fspath(source)
    if not text or "\0" in text:
        raise BadSource(f"{text!r} is not a path or a URI.")
    if match := _URI.match(text):
        scheme, rest = match[1].lower(), match[2]
        if scheme != "file":
            return _canonical_uri(ALIASES.get(scheme, scheme), rest)
        text = unquote(rest.removeprefix("localhost"))
    if not os.path.lexists(text):
        text = os.path.expanduser(text)
    for path, part in readings(text):
        if os.path.exists(path):
            return os.path.realpath(path) + ("" if part is None else f"#{part}")
    return os.path.realpath(text)


def readings(source: str) -> list[tuple[str, str | None]]:
    """Each way to take `source` as a file and a part of it. A file's name may hold "#", so the whole comes first."""
    cuts = [at for at, letter in enumerate(source) if letter == "#" and at and source[at - 1] != "/"]
    return [(source, None), *((source[:at], source[at + 1 :]) for at in reversed(cuts))]


def _canonical_uri(scheme: str, rest: str) -> str:
    login = query = ""
    if match := _QUERY.search(rest):
        query, rest = match[1], rest[: match.start()] + rest[match.end() :]
    # Azure writes the container where others write the user.
    if (match := _LOGIN.match(rest)) and (":" in match[1] or not scheme.startswith("abfs")):
        login, rest = match[1], rest[match.end() :]
    if login or query:
        _typed[f"{scheme}://{rest.partition('/')[0]}"] = (login, query)
        keep_secret(*login.split(":", 1), query)
        keep_secret(*(value for name, value in parse_qsl(query) if name in ("sig", "client_secret")))
    if f"{scheme}://" == CATALOG:  # Iceberg's own tools write namespace.table
        name, _, levels = rest.partition("/")
        rest = f"{name}/{levels.replace('.', '/')}"
    return f"{scheme}://{rest.rstrip('/')}"


def typed_with(uri: str) -> tuple[str, str]:
    """The login and the options that were typed with a URI's bucket or host."""
    return _typed.get("/".join(uri.split("/")[:3]), ("", ""))


def keep_secret(*secrets: str) -> None:
    _secrets.update(form for secret in secrets for form in (secret, unquote(secret), quote(secret, safe="")))


def redact(message: str) -> str:
    """`message` without any secret that a library may have copied into it."""
    secrets = [os.environ.get(name, "") for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")]
    for secret in sorted([*secrets, *_secrets], key=len, reverse=True):
        if len(secret) >= 8:  # shorter ones, such as "test", are also ordinary words
            message = message.replace(secret, "***")
    return message


def cause(error: BaseException) -> str:
    """A library's error as one line that is safe to store."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    line = " ".join(redact(text).split())[:400] or type(error).__name__
    return line.encode(errors="backslashreplace").decode()


def filesystem(uri: str) -> tuple[pyarrow.fs.FileSystem, str]:
    """The file system that holds `uri`, and the path inside it."""
    import pyarrow.fs

    match = _URI.match(uri)
    if match is None or match[1].lower() == "file":
        return pyarrow.fs.LocalFileSystem(), canonical(uri) if match else os.path.abspath(uri)
    uri = canonical(uri)
    scheme, _, rest = uri.partition("://")
    host, _, below = rest.partition("/")
    if scheme not in _STORES:
        raise BadSource(f"Cannot read {uri}: use a local path or one of {', '.join(s + '://' for s in _STORES)}.")
    if not host:
        raise BadSource(f"Cannot read {uri}: it names no bucket or host.")
    try:
        if scheme == "s3":
            profile = os.environ.get("AWS_PROFILE", "")
            return _s3(profile, tuple(s3_settings(uri).items())), rest
        store, root = _other_store(scheme, host, *typed_with(uri))
    except (OSError, ValueError, ImportError, NotImplementedError) as error:
        raise BadSource(f"Cannot reach {uri}: {cause(error)}") from None
    return store, f"{root.rstrip('/')}/{below}" if root and below else root or below


def s3_settings(uri: str, endpoint: str | None = None, region: str | None = None) -> dict[str, str]:
    """What the caller, else the URI, else the environment says about S3, under the names that Delta Lake uses."""
    login, query = typed_with(uri)
    options, env = dict(parse_qsl(query)), os.environ.get
    if unknown := sorted(options.keys() - {"endpoint_override", "scheme", "region", "allow_bucket_creation"}):
        raise BadSource(
            f"Cannot read {uri}: the option {unknown[0]!r} is not one of endpoint_override, scheme, region."
        )
    endpoint = endpoint or options.get("endpoint_override") or env("AWS_ENDPOINT_URL_S3") or env("AWS_ENDPOINT_URL")
    if endpoint and "://" not in endpoint:
        endpoint = f"{options.get('scheme', 'https')}://{endpoint}"
    region = region or options.get("region") or env("AWS_REGION") or env("AWS_DEFAULT_REGION")
    key, _, secret = login.partition(":")
    settings = {
        "aws_endpoint": endpoint and endpoint.rstrip("/"),
        "allow_http": "true" if endpoint and endpoint.startswith("http://") else None,
        "aws_region": region or ("us-east-1" if endpoint else _region_of(uri.split("/")[2])),
        "aws_access_key_id": unquote(key) if login else env("AWS_ACCESS_KEY_ID"),
        "aws_secret_access_key": unquote(secret) if login else env("AWS_SECRET_ACCESS_KEY"),
        "aws_session_token": None if login else env("AWS_SESSION_TOKEN"),
    }
    return {name: value for name, value in settings.items() if value}


@functools.lru_cache(maxsize=32)
def _region_of(bucket: str) -> str:
    """Delta Lake's library would assume us-east-1, and fail on the redirect."""
    import pyarrow.fs

    return pyarrow.fs.resolve_s3_region(bucket)


@functools.lru_cache(maxsize=32)
def _s3(profile: str, items: tuple[tuple[str, str], ...]) -> pyarrow.fs.FileSystem:
    """`profile` only keys the cache: the AWS library reads it by itself."""
    import pyarrow.fs

    settings = dict(items)
    return pyarrow.fs.S3FileSystem(
        access_key=settings.get("aws_access_key_id"),
        secret_key=settings.get("aws_secret_access_key"),
        session_token=settings.get("aws_session_token"),
        region=settings["aws_region"],
        endpoint_override=settings.get("aws_endpoint"),
        connect_timeout=10,
        request_timeout=60,
        retry_strategy=pyarrow.fs.AwsStandardS3RetryStrategy(max_attempts=_S3_ATTEMPTS),
    )


@functools.lru_cache(maxsize=32)
def _other_store(scheme: str, host: str, login: str, query: str) -> tuple[pyarrow.fs.FileSystem, str]:
    import pyarrow.fs

    if scheme == "gs" and "retry_limit_seconds" not in query:
        query = urlencode([*parse_qsl(query), ("retry_limit_seconds", "30")])  # the default is 15 minutes
    return pyarrow.fs.FileSystem.from_uri(f"{scheme}://{login and login + '@'}{host}/{query and '?' + query}")
