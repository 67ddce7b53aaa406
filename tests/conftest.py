import os

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import settings
from lakes import AIRPORTS, CITIES, OTHER_CITIES, write_csv

import snoopy_duck

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # loopback only
os.environ["OMP_WAIT_POLICY"] = "PASSIVE"
os.environ.pop("SNOOPY_INDEX", None)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    os.environ["SNOOPY_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lake")
    write_csv(
        folder / "geo" / "cities.csv",
        city=CITIES,
        country=["BR", "CH", "US", "PL", "IS", "US", "ZA", "VN"],
        area=[1521.1, 87.9, 783.8, 326.9, 273.5, 369.6, 1645.5, 2061.4],
    )
    write_csv(folder / "geo" / "other_cities.csv", city=OTHER_CITIES)
    write_csv(
        folder / "offices.csv",
        town=["SAO PAULO", "Zurich", "York, New", "Krakow", "Oslo", "Zurich"],
        id=[40, 41, 42, 43, 44, 45],
        opened=["2020-01-05", "2021-02-06", "2022-03-07", "2023-04-08", "2024-05-09", "2025-06-10"],
    )
    write_csv(folder / "airports.csv", name=AIRPORTS)
    pq.write_table(
        pa.table({"office_id": [42, 42, 43, 99], "sku": ["SKU 10432", "SKU 10433", "SKU 10434", None]}),
        folder / "orders.parquet",
    )
    return folder


@pytest.fixture(scope="session")
def index(lake, tmp_path_factory):
    return snoopy_duck.build_index(lake, tmp_path_factory.mktemp("indexes") / "snoopy-index")


@pytest.fixture(scope="session")
def model(index, tmp_path_factory):
    """A saved model: builds that use it are quick, and comparable with each other."""
    path = tmp_path_factory.mktemp("models") / "model.safetensors"
    index.save_model(path)
    return path
