"""Release a3d8908 beside this checkout, so that a benchmark can measure both in one run."""

import functools
import io
import shlex
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

COMMIT = "a3d8908"


@functools.cache
def release_python(commit: str = COMMIT) -> Path:
    """Return a Python that imports a release's packages, and this environment's dependencies."""
    cache = Path(__file__).parents[1] / ".cache"
    folder = cache / f"release-{commit}"
    if not folder.exists():
        cache.mkdir(exist_ok=True)
        command = ["git", "-C", str(cache.parent), "archive", commit]
        archive = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
        unpacked = Path(tempfile.mkdtemp(dir=cache))  # so that half a release is never used
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(unpacked, filter="data")
        unpacked.rename(folder)
    path, python = shlex.quote(str(folder)), shlex.quote(sys.executable)
    script = folder / "python"
    # -P keeps the working folder, which may be this checkout, off the path.
    script.write_text(f'#!/bin/sh\nPYTHONPATH={path} exec {python} -P "$@"\n')
    script.chmod(0o755)
    return script
