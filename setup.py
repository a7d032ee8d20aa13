"""Builds the compiled core, and ships sim/ as edge_agent._sim."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

# No -march and no fast-math: one wheel must run on every gateway.
GNU_FLAGS = ["-O3", "-g0", "-std=c11", "-Wall", "-Wextra"]
MSVC_FLAGS = ["/O2", "/std:c11"]
HEADERS = [str(path) for path in sorted(Path("csrc").rglob("*.h"))]
CHECKED = os.environ.get("EDGE_AGENT_BOUNDS_CHECK") == "1"
SHARED = "edge_agent._core._cyutility"  # Cython's own code for arrays, which each module would otherwise repeat


class BuildWithFlags(build_ext):
    def build_extensions(self) -> None:
        for extension in self.extensions:
            extension.extra_compile_args = MSVC_FLAGS if self.compiler.compiler_type == "msvc" else GNU_FLAGS
        super().build_extensions()


# Each .pyx names its own C files in a "distutils: sources" comment.
extensions = [
    Extension(f"edge_agent._core.{path.stem}", [str(path)], include_dirs=["csrc"], depends=HEADERS)
    for path in sorted(Path("edge_agent/_core").glob("*.pyx"))
]

setup(
    packages=[
        *find_packages(include=["edge_agent*"]),
        "edge_agent._sim",
        *(f"edge_agent._sim.{name}" for name in find_packages("sim")),
    ],
    cmdclass={"build_ext": BuildWithFlags},
    options={"build_ext": {"parallel": True}},
    package_dir={"edge_agent": "edge_agent", "edge_agent._sim": "sim"},
    ext_modules=cythonize(
        [*extensions, Extension(SHARED, [SHARED.replace(".", "/") + ".c"])],
        build_dir="build/cython",
        shared_utility_qualified_name=SHARED,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
