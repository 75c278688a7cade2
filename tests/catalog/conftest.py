"""Studies in each format of the store."""

import shutil
import tarfile
from pathlib import Path

import pytest

from workflow import Study

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format1"


@pytest.fixture(scope="session")
def released():
    """Unpack a study that the first release wrote. Returns its folder and its file's keys."""

    def unpack(name, parent):
        with tarfile.open(FORMAT_1 / f"{name}.tar.xz") as archive:
            archive.extractall(parent, filter="data")
        return parent / name, dict(Study.read(FORMAT_1 / f"{name}.toml"))

    return unpack


@pytest.fixture(scope="session", params=[1, 2], ids=["format 1", "format 2"])
def pristine(request, released, store, tmp_path_factory):
    """A finished flat study with histories, and its keys."""
    folder, keys = released("flat", tmp_path_factory.mktemp("pristine"))
    if request.param == 2:
        shutil.rmtree(folder)
        store(folder, **keys)
    return folder, keys


@pytest.fixture
def either_format(pristine, tmp_path):
    """A copy of it, with its hard links."""
    folder, keys = pristine
    with tarfile.open(tmp_path / "flat.tar", "w") as archive:
        archive.add(folder, "flat")
    with tarfile.open(tmp_path / "flat.tar") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "flat", keys
