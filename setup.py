"""The build steps that pyproject.toml cannot state: bundled code and the native kernels."""

import runpy
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py


def library(name: str, optimisation: str) -> Extension:
    """The C++ files of the package that the dotted name points into, such as `cvsap_ryu.solver`."""
    folder = Path(*name.split(".")[:2])
    return Extension(
        name,
        sources=sorted(map(str, folder.rglob("*.cpp"))),
        depends=sorted(map(str, folder.rglob("*.hpp"))),
        include_dirs=[str(folder)],
        language="c++",
        extra_compile_args=["-std=c++17", optimisation, "-g0"],
    )


class BuildWithBundle(build_py):
    def run(self) -> None:
        super().run()
        bundle = runpy.run_path("build_support/bundle.py")["bundle"]
        bundle(Path("." if self.editable_mode else self.build_lib) / "cvsap_ryu" / "_bundled")


class BuildPlainLibrary(build_ext):
    """The kernels are loaded with ctypes, so one file serves every Python."""

    def get_ext_filename(self, fullname: str) -> str:
        return fullname.replace(".", "/") + ".so"


class WheelForAnyPython(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


setup(
    ext_modules=[
        library("cvsap_ryu.solver.bindings.libkernels", "-O2"),
        library("cvsap_ryu.agent.native.libagent", "-O3"),
    ],
    cmdclass={
        "build_py": BuildWithBundle,
        "build_ext": BuildPlainLibrary,
        "bdist_wheel": WheelForAnyPython,
    },
)
