"""What pyproject.toml cannot say: ship sql/ inside the package, and build the DuckDB shell's extension."""

import platform
import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py


def duckdb_platform() -> str:
    system = "osx" if sys.platform == "darwin" else platform.system().lower()
    machine = {"x86_64": "amd64", "aarch64": "arm64"}.get(platform.machine(), platform.machine())
    musl = "_musl" if "musl" in (sysconfig.get_config_var("HOST_GNU_TYPE") or "") else ""
    return f"{system}_{machine}{musl}"


class BuildPackage(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            self.copy_tree("sql", str(Path(self.build_lib, "snoopy_duck", "sql")))


class BuildDuckDBExtension(build_ext):
    def get_ext_filename(self, fullname: str) -> str:
        return str(Path(*fullname.split("."))) + ".duckdb_extension"

    def build_extension(self, ext: Extension) -> None:
        self.force = True  # a file kept from an earlier build would get a second footer
        super().build_extension(ext)
        # DuckDB reads eight fields of 32 bytes, last first, then a signature, which stays blank.
        fields = ["4", duckdb_platform(), "v1.2.0", self.distribution.get_version(), "C_STRUCT", "", "", ""]
        with Path(self.get_ext_fullpath(ext.name)).open("ab") as library:
            library.write(b"".join(field.encode().ljust(32, b"\0") for field in reversed(fields)) + bytes(256))


class BuildWheel(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        # DuckDB loads the extension, not Python, so one wheel serves every Python of the platform.
        return "py3", "none", super().get_tag()[2]


setup(
    ext_modules=[
        Extension(
            "snoopy_duck.frontends.shell.snoopy",
            ["snoopy_duck/frontends/shell/snoopy.c"],
            libraries=["pthread"],
            optional=True,  # without a compiler, only `snoopy-duck shell` is lost
        )
    ],
    cmdclass={"build_py": BuildPackage, "build_ext": BuildDuckDBExtension, "bdist_wheel": BuildWheel},
)
