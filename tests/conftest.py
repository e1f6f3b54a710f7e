"""Settings and fixtures for all tests."""

import os
import shutil
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# So that a shell started by a test finds this environment's `synth`.
os.environ["PATH"] = os.pathsep.join([sys.prefix + "/bin", os.environ["PATH"]])

import pytest
from hypothesis import settings
from support import Done

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    """Run each test in a folder of its own, so that default outputs never land in the checkout."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """Keep the tests out of the user's cache folder."""
    os.environ["SYNTH_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def cli(capsys):
    """Run a command line in this process: `cli("design", "--order", 4, …)` gives a `Done`."""
    from synth.cli.main import run

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            run(list(map(str, arguments)))
        return Done(stop.value.code, *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def browser():
    """Headless Chromium."""
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not path:
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=quiet)


@pytest.fixture
def page(browser):
    """A browser tab. A script error in it fails the test."""
    tab, errors = browser.new_page(), []
    tab.on("pageerror", lambda error: errors.append(error))
    yield tab
    tab.close()
    assert not errors
