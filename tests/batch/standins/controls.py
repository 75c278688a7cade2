"""How a test works the stand-ins, and follows a driver that runs on them."""

import re
import signal

import pytest

RUN = ("run", "s.toml", "--no-report")


@pytest.fixture
def switch(site):
    """Turns on the switches of spool.py, for this test alone."""
    made = []

    def turn_on(*names):
        for name in names:
            made.append(site.folder / name)
            made[-1].touch()

    yield turn_on
    for path in made:
        path.unlink(missing_ok=True)


def hear(driver, pattern):
    """The next line of a running driver that matches."""
    heard = ""
    for line in driver.stderr:
        if found := re.search(pattern, line):
            return found
        heard += line
    raise AssertionError(heard)


def stop(driver):
    driver.send_signal(signal.SIGTERM)
    message = driver.communicate(timeout=60)[1]
    assert driver.returncode == 130, message
