import gzip
import pickle
import sqlite3
import threading
from contextlib import closing
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.fs
import pyarrow.parquet as pq
import pytest
from s3_server import KEY, SECRET, s3, serving  # noqa: F401

from snoopy_duck.errors import BadSource, IndexBusy, NoTable
from snoopy_duck.lake import locations
from snoopy_duck.lake.find.discover import discover
from snoopy_duck.lake.find.iceberg_files import IcebergFiles
from snoopy_duck.lake.formats.snapshots import delta_batches, lance_batches
from snoopy_duck.lake.locations import canonical, filesystem, s3_settings
from snoopy_duck.lake.read import open_tables, read_column, read_table
from snoopy_duck.store import locks
from snoopy_duck.store.folder import Folder

# ruff: noqa: F811

TABLE = pa.table({"city": ["Oslo", "Rome"]})
CSV = "city\nOslo\nRome\n"


def test_a_lake_in_a_bucket(s3, tmp_path):
    import lancedb
    from deltalake import write_deltalake

    (tmp_path / "parts/k=1").mkdir(parents=True)
    pq.write_table(TABLE, tmp_path / "parts/k=1/part-0.parquet")
    write_deltalake(tmp_path / "d", TABLE)
    (tmp_path / "d").rename(tmp_path / "delta #5%")
    lancedb.connect(tmp_path).create_table("t", TABLE)
    (tmp_path / "t.lance").rename(tmp_path / "t #5%.lance")
    with closing(sqlite3.connect(tmp_path / "d.db")) as connection:
        connection.executescript("CREATE TABLE t AS SELECT 'Oslo' AS city UNION SELECT 'Rome'")
    s3.upload(tmp_path, "lake")
    s3.put("lake/geo/x[1] #é+.csv", CSV)
    s3.put("lake/geo/b.csv.gz", gzip.compress(CSV.encode()))
    s3.put("lake/empty/", "")
    s3.put("lake2/other.csv", CSV)
    datasets = discover(f"{s3.uri}/lake/").datasets
    tables = [table for dataset in datasets for table in open_tables(dataset)]
    assert [table.name for table in tables] == [
        "d.db#t",
        "delta #5%",
        "geo/b.csv.gz",
        "geo/x[1] #é+.csv",
        "parts",
        "t #5%.lance",
    ]
    for table in tables:
        assert table.source == f"{s3.uri}/lake/{table.name}"
        assert read_column(table.source, "city").to_pylist() == ["Oslo", "Rome"]
    assert [dataset.name for dataset in discover(f"{s3.uri}/*/*.csv").datasets] == ["lake2/other.csv"]
    assert discover(datasets[3].uri).datasets[0].fingerprint == datasets[3].fingerprint
    s3.put("lake/geo/x[1] #é+.csv", CSV.upper())
    again = discover(f"{s3.uri}/lake").datasets
    assert [old.name for old, new in zip(datasets, again, strict=True) if old != new] == ["geo/x[1] #é+.csv"]


def test_iceberg_in_a_bucket(s3):
    from pyiceberg.catalog.sql import SqlCatalog

    settings = {
        "s3.endpoint": s3.endpoint,
        "s3.region": "us-east-1",
        "s3.access-key-id": KEY,
        "s3.secret-access-key": SECRET,
    }
    catalog = SqlCatalog("test", uri="sqlite:///:memory:", warehouse=s3.uri, **settings)
    catalog.create_namespace("n")
    catalog.create_table("n.t", TABLE.schema, location=f"{s3.uri}/t").append(TABLE)
    assert read_table(f"{s3.uri}/t").to_pydict() == TABLE.to_pydict()


def test_listings_are_paged(s3, monkeypatch):
    from moto.s3.models import s3_backends

    backend = s3_backends["123456789012"]["aws"]
    for n in range(1005):
        backend.put_object(s3.name, f"lake/t{n}.csv", b"a\n")
    assert len(discover(s3.uri).datasets) == 1005


def test_missing_things(s3):
    for source in (f"{s3.uri}/nothing", f"{s3.uri}-gone", f"{s3.uri}-gone/*.csv"):
        with pytest.raises(BadSource, match="does not exist"):
            discover(source)
    with pytest.raises(NoTable):
        read_table(f"{s3.uri}/nothing.csv")


def test_credentials_in_a_uri_are_used_and_never_shown(s3):
    s3.put("a.csv", CSV)
    typed = f"s3://TYPEDKEY0001:typed/secret%2B1@{s3.name}"
    listing = discover(typed)
    assert s3_settings(listing.datasets[0].uri)["aws_secret_access_key"] == "typed/secret+1"
    assert len(read_table(listing.datasets[0].uri)) == 2
    with pytest.raises(BadSource) as error:
        discover(f"{typed}/gone")
    assert "typed" not in f"{listing} {error.value}".lower()


@pytest.mark.parametrize(("statuses", "found"), [([503, 200], True), ([403] * 9, False)])
def test_a_busy_store_is_retried_and_a_refusing_one_is_an_error(s3, monkeypatch, statuses, found):
    replies = iter(statuses)
    with serving(lambda request: (next(replies), {})) as (endpoint, _):
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        if found:
            assert len(discover(f"{s3.uri}/a.csv").datasets) == 1
        else:
            with pytest.raises(BadSource, match="ACCESS_DENIED"):
                discover(f"{s3.uri}/a.csv")


class Reached(BaseException):
    """Stops a library before it calls anybody."""


def reached(monkeypatch, uri):
    """The URL and the options that Delta Lake gets, which a Lance table and an index must get too."""
    import deltalake
    import lancedb

    def stop(url, storage_options):
        raise Reached(url, storage_options)

    def connect(url, storage_options=None):
        if storage_options:
            stop(url, storage_options)
        return SimpleNamespace(open_table=lambda _, location, storage_options: stop(location, storage_options))

    monkeypatch.setattr(deltalake, "DeltaTable", stop)
    monkeypatch.setattr(lancedb, "connect", connect)
    uri, found = canonical(uri), []
    for attempt in (delta_batches(uri, [], None).__next__, lance_batches(uri, [], None).__next__, Folder(uri).connect):
        with pytest.raises(Reached) as stopped:
            attempt()
        found.append(stopped.value.args)
    assert found[0] == found[1] == found[2]
    return found[0]


def test_the_region_of_a_bucket_reaches_every_library(s3, monkeypatch):
    for name in ("AWS_ENDPOINT_URL", "AWS_REGION", "AWS_DEFAULT_REGION"):
        monkeypatch.delenv(name)
    monkeypatch.setattr(pyarrow.fs, "resolve_s3_region", {s3.name: "eu-north-1"}.get)
    assert reached(monkeypatch, f"{s3.uri}/t")[1]["aws_region"] == filesystem(s3.uri)[0].region == "eu-north-1"


AZURE = {"azure_storage_account_name": "shop", "azure_storage_endpoint": "https://shop.blob.core.windows.net"}


@pytest.mark.parametrize(
    ("uri", "url", "options"),
    [
        (
            "gs://anonymous@box/t?endpoint_override=127.0.0.1:9&scheme=http",
            "gs://box/t",
            {"google_skip_signature": "true", "google_base_url": "http://127.0.0.1:9", "allow_http": "true"},
        ),
        (
            "abfss://box@shop.dfs.core.windows.net/t?sv=2024&sig=dummy%2Bsignature&enable_tls=true",
            "az://box/t",
            AZURE | {"azure_storage_sas_key": "sv=2024&sig=dummy%2Bsignature"},
        ),
        (
            "abfs://shop.blob.core.windows.net/box/t?tenant_id=t&client_id=c&client_secret=s",
            "az://box/t",
            AZURE
            | {"azure_storage_tenant_id": "t", "azure_storage_client_id": "c", "azure_storage_client_secret": "s"},
        ),
        ("abfs://shop@box/t?credential_kind=cli", "az://box/t", AZURE | {"azure_use_azure_cli": "true"}),
        (
            "abfs://shop@127.0.0.1:9/box/t?credential_kind=anonymous&enable_tls=false",
            "az://box/t",
            AZURE
            | {
                "azure_storage_endpoint": "http://127.0.0.1:9/shop",
                "allow_http": "true",
                "azure_skip_signature": "true",
            },
        ),
    ],
)
def test_options_of_other_stores_reach_every_library(monkeypatch, uri, url, options):
    monkeypatch.setattr(locations, "_typed", {})
    assert reached(monkeypatch, uri) == (url, options)
    file, (store, path) = IcebergFiles().new_input(f"{canonical(uri)}/a.avro"), filesystem(canonical(uri))
    assert (file._filesystem is store, file._path) == (True, f"{path}/a.avro")


def test_a_file_is_finished_without_a_copy_and_appears_whole(s3, monkeypatch):
    from moto.s3.models import S3Backend

    monkeypatch.setattr(S3Backend, "copy_object", None)  # S3 copies 5 GB at most
    folder = Folder(s3.uri)
    with folder.create("a") as stream:
        stream.write(b"whole")
    with pytest.raises(KeyboardInterrupt), folder.create("a") as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert (s3.keys(), folder.read("a")) == (["a"], b"whole")


def test_a_writer_that_lost_its_lease_stops(s3, monkeypatch):
    monkeypatch.setattr(locks, "_LEASE_SECONDS", 0.06)
    monkeypatch.setattr(locks, "_SETTLE_SECONDS", 0)
    folder, write, turn = Folder(s3.uri), Folder.write, threading.Lock()
    renewals = threading.Semaphore(0)

    def counted(*arguments):
        try:
            with turn:
                write(*arguments)
        finally:
            renewals.release()

    monkeypatch.setattr(Folder, "write", counted)
    with locks.sole_writer(folder, "lock"):
        assert all(renewals.acquire(timeout=30) for _ in range(2))
        with turn:
            s3.put("lock", "another writer")
            while renewals.acquire(blocking=False):
                pass
        assert renewals.acquire(timeout=30)
        worker = pickle.loads(pickle.dumps(folder))
        for attempt in (
            lambda: worker.write_table("t", TABLE),
            lambda: worker.write("a", b""),
            lambda: worker.remove("a"),
        ):
            with pytest.raises(IndexBusy, match="took over"):
                attempt()
        with pytest.raises(IndexBusy), worker.create("a"):
            pass
    assert (s3.keys(), folder.read("lock"), folder.lease) == (["lock"], b"another writer", None)
