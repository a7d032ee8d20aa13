"""Builds the compiled core, and ships sim/ as edge_agent._sim."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

# No -march and no fast-math: one wheel must run on every gateway.
FLAGS = ["-O3", "-g0", "-std=c11", "-Wall", "-Wextra"]
HEADERS = [str(path) for path in sorted(Path("csrc").rglob("*.h"))]
CHECKED = os.environ.get("EDGE_AGENT_BOUNDS_CHECK") == "1"

# Each .pyx names its own C files in a "distutils: sources" comment.
extensions = [
    Extension(
        f"edge_agent._core.{path.stem}", [str(path)], include_dirs=["csrc"], depends=HEADERS, extra_compile_args=FLAGS
    )
    for path in sorted(Path("edge_agent/_core").glob("*.pyx"))
]

setup(
    packages=[
        *find_packages(include=["edge_agent*"]),
        "edge_agent._sim",
        *(f"edge_agent._sim.{name}" for name in find_packages("sim")),
    ],
    options={"build_ext": {"parallel": True}},
    package_dir={"edge_agent": "edge_agent", "edge_agent._sim": "sim"},
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
