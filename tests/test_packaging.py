"""The package works when installed away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import shop

CHECKOUT = Path(__file__).parent.parent
EXTENSION = "snoopy_duck/frontends/shell/snoopy.duckdb_extension"


def run(*command, cwd=None, **environment):
    done = subprocess.run(command, cwd=cwd, env={**os.environ, **environment}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(requirement, target, **environment):
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir", "--no-compile"]
    run(sys.executable, "-m", "pip", "install", *options, "--target", target, requirement, **environment)


def borrow_compiled_kernels(site):
    """Spare the installed copy a minute of compiling: numba trusts a cache whose source has the same date and size."""
    for cached in CHECKOUT.glob("snoopy_duck/**/__pycache__/*.nb[ic]"):
        (site / cached.parent.relative_to(CHECKOUT)).mkdir(exist_ok=True)
        shutil.copy(cached, site / cached.relative_to(CHECKOUT))
    for module in site.glob("snoopy_duck/**/*.py"):
        shutil.copystat(CHECKOUT / module.relative_to(site), module)


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    for folder in ("snoopy_duck", "sql"):
        shutil.copytree(CHECKOUT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__", "*_extension"))
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md"):
        shutil.copy(CHECKOUT / name, copy)
    return copy


def test_the_shell_runs_from_a_wheel_built_from_the_sdist(source, tmp_path, tmp_path_factory):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source)
    (wheel,) = tmp_path.glob("*-py3-none-*.whl")
    site = tmp_path / "site"
    install(wheel, site)
    borrow_compiled_kernels(site)
    assert {path.suffix for path in site.glob("snoopy_duck/frontends/map/page.*")} == {".py", ".html", ".css", ".js"}
    shop.write_csv(tmp_path / "t.csv", {"name": shop.CITIES})
    output = run(
        *(site / "bin/snoopy-duck", "shell", "--index", shop.build(tmp_path_factory)[1].path, *shop.OFFLINE, "-csv"),
        *("-c", "FROM snoopy_joinable('t.csv', 'name', 5)"),
        cwd=tmp_path,
        PYTHONPATH=os.pathsep.join([str(site), *filter(None, [os.environ.get("PYTHONPATH")])]),
    )
    assert output.splitlines()[1].startswith("1,geo/cities.csv,name,1.0,")
    assert (site / EXTENSION).is_file()


def test_installs_from_git_without_a_compiler(source, tmp_path):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "-m", "Snapshot"]):
        run(*git, *step, cwd=source)
    install(f"git+{source.as_uri()}", tmp_path / "site", CC=str(tmp_path / "no-compiler"))
    assert (tmp_path / "site/snoopy_duck/sql/macros.sql").is_file()
    assert not (tmp_path / "site" / EXTENSION).exists()
