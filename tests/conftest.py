import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from dashcore.errors import RunError
from dashcore.net import programs
from origin.making.encode import Encoding, encode_title
from players.others.browser import script_file
from testbed.backends.mininet import machine

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")
# Otherwise every command that a test starts has threads that spin while numpy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """Spares the garbage collector the thousands of collected tests and their libraries, which all stay."""
    gc.freeze()


def lacking(reason):
    if os.environ.get("CI"):
        pytest.fail(f"CI may not skip this: {reason}")
    pytest.skip(reason)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    names = [name for mark in item.iter_markers("needs") for name in mark.args]
    try:
        if item.get_closest_marker("mininet"):
            machine.isolation()
            names += [*machine.PROGRAMS, "apache2", "ping"]
        if item.get_closest_marker("virtual"):
            from testbed.backends.mininet.virtual import kernel

            kernel.check_machine()
            if not kernel.path().exists():
                raise RunError("the virtual clock's kernel is not built; 'make setup-virtual' builds it")
            names += [*machine.PROGRAMS, "apache2", "ping"]
        for name in names:
            script_file(name.replace(".", "")) if name.endswith(".js") else programs.obtain(name)
    except RunError as error:
        lacking(str(error))


@pytest.fixture(scope="session")
def data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public sample files are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def encoded(tmp_path_factory):
    """Gives a small real title, with sound, in the form asked for."""
    made = {}

    def title(form="template", duration_s=6):
        if (form, duration_s) not in made:
            folder = made[form, duration_s] = tmp_path_factory.mktemp(form)
            encode_title(Encoding(None, [100_000, 200_000, 400_000], 1.0, duration_s, form), folder)
        return made[form, duration_s]

    return title
