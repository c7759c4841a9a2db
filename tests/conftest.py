import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure():
    """BLAS threads wait by spinning, so those of two workers would slow each other severalfold."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def reference():
    """The folder of inputs with known answers, which is kept outside the repository."""
    folder = os.environ.get("THERMEST_REFERENCE")
    if not folder:
        pytest.skip("THERMEST_REFERENCE does not name the folder of reference data")
    return Path(folder).resolve(strict=True)


@pytest.fixture(scope="session")
def thermest():
    """Run the command as a user would. It must succeed, or with `fails`, fail cleanly."""

    def run(*arguments, fails=False, cwd=None):
        command = [sys.executable, "-m", "thermest", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, cwd=cwd)
        assert (done.returncode != 0) == fails, done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def small_model():
    """Two small dies under a sink, with leakage, three sensors and a rail. Builds in a second."""
    from estimator.formats.chipfile import read_chip
    from estimator.reduction.build import build

    return build(read_chip(Path(__file__).with_name("small.toml")), resolution=0.5)


@pytest.fixture(scope="session")
def small_model_file(small_model, tmp_path_factory):
    from estimator.formats.modelfile import write_model

    path = tmp_path_factory.mktemp("model") / "small.model"
    write_model(small_model, path)
    return path


@pytest.fixture(scope="session")
def signal_chip_file(tmp_path_factory):
    """The small chip, with the domains and the cooling of signals.toml appended."""
    path, here = tmp_path_factory.mktemp("signals") / "driven.toml", Path(__file__).parent
    path.write_text((here / "small.toml").read_text() + (here / "signals.toml").read_text())
    return path


@pytest.fixture(scope="session")
def signal_model(signal_chip_file):
    from estimator.formats.chipfile import read_chip
    from estimator.reduction.build import build

    return build(read_chip(signal_chip_file), resolution=0.5)


@pytest.fixture(scope="session")
def signal_model_file(signal_model, signal_chip_file):
    from estimator.formats.modelfile import write_model

    write_model(signal_model, path := signal_chip_file.with_suffix(".model"))
    return path


@pytest.fixture(scope="session")
def liquid_model():
    """Two dies around a channel, with signals for its pump and its inlet."""
    from estimator.reduction.build import build
    from tests.liquid import PUMPED, sandwich

    return build(sandwich(cooling=PUMPED), degree=2)
