"""The build steps that pyproject.toml cannot state: bundled code and the native kernels."""

import runpy
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

KERNELS = Path("cvsap_ryu/solver/native")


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
        Extension(
            "cvsap_ryu.solver.native.libkernels",
            sources=sorted(map(str, KERNELS.glob("*.cpp"))),
            depends=sorted(map(str, KERNELS.glob("*.hpp"))),
            language="c++",
            extra_compile_args=["-std=c++17", "-O2", "-g0"],
        )
    ],
    cmdclass={
        "build_py": BuildWithBundle,
        "build_ext": BuildPlainLibrary,
        "bdist_wheel": WheelForAnyPython,
    },
)
