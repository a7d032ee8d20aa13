"""The first release, built from this repository's history, so that both can be timed in one run."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

COMMIT = "f8c2ff6"
CHECKOUT = Path(__file__).resolve().parents[1]


def environment() -> dict[str, str]:
    """In which `python -P -m edge_agent` is that release, on the same libraries. It is built once, into build/."""
    target = CHECKOUT / "build" / COMMIT
    if not target.exists():
        print(f"Building {COMMIT}", flush=True)
        archive = subprocess.run(["git", "archive", COMMIT], cwd=CHECKOUT, check=True, stdout=subprocess.PIPE).stdout
        with tempfile.TemporaryDirectory() as source, tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(source, filter="data")
            install = [sys.executable, "-m", "pip", "install", "-qq", "--no-deps", "--target", str(target), source]
            subprocess.run(install, check=True)
    return os.environ | {"PYTHONPATH": str(target)}
