"""Iceberg tables in folders, in a SQLite catalog, and in a REST catalog on loopback."""

import gzip
import json
import os
import shutil
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

import pyarrow as pa
import pytest
from pyiceberg.catalog.sql import SqlCatalog
from s3_server import KEY, SECRET, s3, serving  # noqa: F401

import snoopy_duck
from snoopy_duck.errors import BadSource, NoTable, Unreadable
from snoopy_duck.frontends.cli import main
from snoopy_duck.lake.find.discover import discover
from snoopy_duck.lake.find.iceberg_files import IcebergFiles
from snoopy_duck.lake.read import read_table

# ruff: noqa: F811

SCHEMA = pa.schema([("city", pa.string())])
TOKEN = "dummy-token-for-tests"


@pytest.fixture
def catalog(tmp_path, monkeypatch):
    """The catalog `shop`, which pyiceberg's configuration file names."""
    uri = f"sqlite:///{tmp_path}/catalog.db"
    (tmp_path / ".pyiceberg.yaml").write_text(f"catalog:\n  shop:\n    uri: {uri}\n")
    monkeypatch.setenv("PYICEBERG_HOME", str(tmp_path))
    made = SqlCatalog("shop", uri=uri, warehouse=(tmp_path / "lake").as_uri())
    made.create_namespace("geo")
    return made


def create(catalog, *cities, name="geo.t", **options):
    """A table with a commit for each city."""
    table = catalog.create_table(name, SCHEMA, **options)
    for city in cities:
        table.append(pa.table({"city": [city]}))
    return table


def folder_of(table):
    return Path(table.location().removeprefix("file://"))


def read(source):
    notes = []
    return sorted(read_table(str(source), notes=notes)["city"].to_pylist()), " ".join(notes)


def test_a_table_that_was_dropped_and_made_again(catalog):
    folder = folder_of(create(catalog, "Old", "Older", "Oldest"))
    seen = discover(str(folder)).datasets
    catalog.drop_table("geo.t")
    table = create(catalog)
    with pytest.raises(Unreadable, match=r"made anew.*--catalog"):
        read(folder)
    table.append(pa.table({"city": ["New"]}))
    assert discover(str(folder)).datasets != seen
    for file in folder.glob("metadata/*.json"):  # as a copy would leave them
        os.utime(file, (0, 0))
    cities, notes = read(folder)
    assert cities == ["New"]
    assert "taken as dropped" in notes


def test_two_live_tables_in_one_folder_are_refused(catalog):
    first = create(catalog, "Oslo")
    create(catalog, "Rome", name="geo.u", location=first.location())
    first.append(pa.table({"city": ["Bern"]}))
    with pytest.raises(Unreadable, match="two Iceberg tables"):
        read(folder_of(first))
    assert [one.name for one in discover(str(folder_of(first)), catalog="shop").datasets] == ["t/t", "t/u"]


def test_a_failed_commit(catalog, tmp_path, model, capsys):
    table = create(catalog, "Oslo", "Rome")
    folder, committed = folder_of(table), table.metadata_location
    table.append(pa.table({"city": ["Never"]}))
    catalog.drop_table("geo.t")
    catalog.register_table("geo.t", committed)  # the catalog never saw the last one
    assert "the version is a guess" in read(folder)[1]
    assert read("iceberg://shop/geo.t") == read("iceberg://shop/geo/t") == read(committed) == (["Oslo", "Rome"], "")
    assert [(one.name, one.format) for one in discover(committed).datasets] == [("t", "iceberg")]

    (folder / "metadata/00009-0a1b2c3d-0a1b-0a1b-0a1b-0a1b2c3d4e5f.metadata.json").write_text('{"format-')
    assert "is damaged" in read(folder)[1]

    catalog.drop_table(create(catalog, "Gone", name="geo.gone").name())
    path = str(tmp_path / "index")
    assert main(["index", f"{tmp_path}/lake", "--index", path, "--catalog", "shop", "--model", str(model)]) == 0
    assert "geo/gone could not be read: the Iceberg catalog 'shop' has no table" in capsys.readouterr().err
    catalog.load_table("geo.t").append(pa.table({"city": ["Bern"]}))
    index = snoopy_duck.build_index(path=path)
    assert sorted(index.read("geo/t")["city"].to_pylist()) == ["Bern", "Oslo", "Rome"]
    assert index.joinable(["Bern", "Never"]).select(["source", "joinability"]).to_pylist() == [
        {"source": "iceberg://shop/geo/t", "joinability": 0.5}
    ]


@pytest.mark.parametrize("suffix", [".metadata.json", ".metadata.json.gz", ".gz.metadata.json"])
def test_a_table_without_a_catalog_is_read_at_its_highest_version(catalog, suffix):
    log = folder_of(create(catalog, "Oslo", "Rome")) / "metadata"
    for number, file in enumerate(sorted(log.glob("*.json")), 8):
        content = file.read_bytes()
        (log / f"v{number}{suffix}").write_bytes(gzip.compress(content) if "gz" in suffix else content)
        file.unlink()
    (log / "version-hint.text").write_text("9\n")
    assert read(log.parent) == (["Oslo", "Rome"], "")
    (log / f"v11{suffix}").write_text("{}")
    with pytest.raises(Unreadable, match=r"v11.* is not Iceberg metadata"):
        read(log.parent)


def test_a_catalog_is_a_source(catalog):
    catalog.create_namespace("geo.old")
    for name in ("geo.t", "geo.old.t", "geo.it's #1?a=b"):
        create(catalog, "Oslo", name=name, location=f"{catalog.properties['warehouse']}/{len(name)}")
    datasets = discover("iceberg://shop").datasets
    assert [one.name for one in datasets] == ["geo/it's #1?a=b", "geo/old/t", "geo/t"]
    assert [read(one.uri) for one in datasets] == [(["Oslo"], "")] * 3
    assert [one.name for one in discover("iceberg://shop/geo", exclude=["old", "it*"]).datasets] == ["t"]
    assert [one.name for one in discover("iceberg://shop/geo.old.*").datasets] == ["t"]
    shutil.rmtree(folder_of(catalog.load_table("geo.old.t")))
    listing = discover("iceberg://shop")
    assert (listing.datasets, [name for name, _, _ in listing.failures]) == (datasets[::2], ["geo/old/t"])
    with pytest.raises(BadSource, match="Did you mean 'shop'"):
        discover("iceberg://shops")
    with pytest.raises(NoTable):
        read("iceberg://shop/geo.none")


def test_a_table_chooses_no_class_and_no_endpoint(catalog, s3):
    with serving(lambda request: (403, {})) as (elsewhere, requests):
        settings = {"s3.endpoint": s3.endpoint, "s3.region": "us-east-1"}
        writer = SqlCatalog("shop", uri=catalog.properties["uri"], warehouse=s3.uri, **settings)
        table = create(writer, "Oslo")
        metadata = json.loads(table.metadata.model_dump_json())
        metadata["properties"] = {"py-io-impl": "builtins.int", "s3.endpoint": elsewhere, "s3.region": "us-east-1"}
        s3.put(table.metadata_location.removeprefix(f"{s3.uri}/"), json.dumps(metadata))
        assert read("iceberg://shop/geo.t")[0] == read(table.location())[0] == ["Oslo"]
        with pytest.raises(Unreadable, match="no bucket"):
            IcebergFiles().new_input(f"s3://{s3.name}?scheme=http&endpoint_override={urlsplit(elsewhere).netloc}/x")
        assert requests == []


def test_a_rest_catalog(s3, tmp_path, model, monkeypatch):
    keys = {"s3.endpoint": s3.endpoint, "s3.access-key-id": KEY, "s3.secret-access-key": SECRET}
    behind = SqlCatalog("x", uri=f"sqlite:///{tmp_path}/x.db", warehouse=s3.uri, **keys, **{"s3.region": "us-east-1"})
    behind.create_namespace("geo")
    create(behind, "Oslo", "Rome")

    def answer(request):
        url = urlsplit(request.path)
        if request.headers["Authorization"] != f"Bearer {TOKEN}":
            return 403, {"error": {"message": request.headers["Authorization"], "type": "Forbidden", "code": 403}}
        match [unquote(level) for level in url.path.split("/")[2:]]:
            case ["config"]:
                return 200, {"defaults": {}, "overrides": {}}
            case ["namespaces"]:
                return 200, {"namespaces": [] if dict(parse_qsl(url.query)).get("parent") else [["geo"]]}
            case ["namespaces", "geo", "tables"]:
                return 200, {"identifiers": [{"namespace": ["geo"], "name": "t"}]}
        table = behind.load_table("geo.t")
        metadata = json.loads(table.metadata.model_dump_json())
        return 200, {"metadata-location": table.metadata_location, "metadata": metadata, "config": keys}

    with serving(answer) as (endpoint, _), serving(lambda request: (403, {})) as (elsewhere, strays):
        monkeypatch.setenv("PYICEBERG_CATALOG__PROD__URI", endpoint)
        monkeypatch.setenv("PYICEBERG_CATALOG__PROD__TOKEN", TOKEN)
        monkeypatch.setenv("AWS_ENDPOINT_URL", elsewhere)  # the catalog's endpoint and keys come first
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            monkeypatch.delenv(name)
        index = snoopy_duck.build_index("iceberg://prod", tmp_path / "index", model=model)
        assert index.joinable(["Oslo", "Rome"])["table_name"].to_pylist() == ["geo/t"]
        assert strays == []
        monkeypatch.setenv("PYICEBERG_CATALOG__PROD__TOKEN", "dummy-expired-one")
        with pytest.raises(BadSource, match=r"the catalog failed.*Bearer \*\*\*"):
            snoopy_duck.build_index(path=index.path)
    stored = b"".join(file.read_bytes() for file in Path(index.path).rglob("*") if file.is_file())
    assert [secret for secret in (TOKEN, KEY, SECRET) if secret.encode() in stored] == []
