"""Studies on awkward disks, and in other people's folders. Most of these tests need root."""

import errno
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
import xarray as xr

from catalog import disk, open_study
from catalog.store import read

NOBODY = 65534


def need(condition, what):
    if not condition:
        (pytest.fail if os.environ.get("KPZ_TEST_ALL") else pytest.skip)(f"it needs {what}")


def sh(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def assert_extends(store, folder, before):
    assert store(folder, Lambda=[0.3, 1], resolution=10) == [(1, 10)]
    assert not read(folder, thorough=True).damaged
    for ds in (open_study(folder), xr.open_zarr(folder / "lattice.zarr")):
        xr.testing.assert_equal(ds.sel(Lambda=before.Lambda), before)
        assert ds.h.sel(Lambda=1, resolution=10, t=1).notnull().all()


@pytest.fixture
def exfat(tmp_path):
    """A real file system that ignores case, and has no links, owners or exchange of folders."""
    programs = all(map(shutil.which, ["mkfs.exfat", "mount.exfat-fuse", "losetup"]))
    need(programs and os.geteuid() == 0 and Path("/dev/fuse").exists(), "root, FUSE and exfat-fuse")
    image, mount = tmp_path / "exfat.img", tmp_path / "exfat"
    mount.mkdir()
    sh("truncate", "--size=64M", image)
    sh("mkfs.exfat", image)
    device = sh("losetup", "--find", "--show", image)
    try:
        sh("mount.exfat-fuse", device, mount)
        try:
            assert not (mount / "H").exists()
            (mount / "h").mkdir()
            assert (mount / "H").exists()
            yield mount
        finally:
            sh("umount", mount)
    finally:
        sh("losetup", "--detach", device)


@pytest.mark.slow
def test_a_study_runs_extends_and_is_read_on_a_disk_that_ignores_case(kpz, store, exfat):
    (kpz.folder / "study.toml").write_text("Lambda = [-2, 0.3]\nresolution = [10, 12]")
    kpz("run", "study.toml", "--output", exfat / "study", "--workers", 1)
    assert (exfat / "study/report.html").exists()
    before = open_study(exfat / "study").load()
    assert (before.status == 1).all()
    assert_extends(store, exfat / "study", before)
    assert not list(exfat.glob("study/lattice.kept-*"))


# Unpacking H/zarr.json and h/zarr.json to one file may leave a mixture, which is set aside.
@pytest.mark.filterwarnings("ignore:.*It is kept as")
@pytest.mark.parametrize("extended_there", [False, True])
@pytest.mark.slow
def test_a_study_survives_a_visit_to_a_disk_that_ignores_case(
    store, either_format, exfat, tmp_path, extended_there
):
    folder, keys = either_format
    before = open_study(folder).load()
    # tar may report that it cannot set the owners there.
    subprocess.run(["tar", "-xf", tmp_path / "flat.tar", "-C", exfat], capture_output=True)
    xr.testing.assert_identical(open_study(exfat / "flat"), before)
    if extended_there:
        assert len(store(exfat / "flat", Lambda=2, resolution=10)) == 1
    back = shutil.copytree(exfat / "flat", tmp_path / "back")
    xr.testing.assert_equal(open_study(back).sel(Lambda=before.Lambda), before)
    assert store(back, **keys) == []
    assert_extends(store, back, before)


@pytest.fixture
def shared():
    """A folder that another user can reach."""
    need(os.geteuid() == 0, "root, to act as another user")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


@contextmanager
def as_colleague():
    os.setresuid(NOBODY, NOBODY, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)


@pytest.mark.parametrize("name", ["flat", "stationary", "profile", "killed"])
def test_a_released_study_opens_from_a_read_only_folder(released, shared, name):
    folder, _ = released(name, shared)
    whole = open_study(folder).load()
    with as_colleague():
        with pytest.raises(PermissionError):
            (folder / "probe").touch()
        xr.testing.assert_identical(open_study(folder), whole)
        assert not read(folder, thorough=True).damaged


@pytest.mark.slow
def test_a_colleague_extends_a_study_whose_files_are_all_anothers(store, either_format, shared):
    folder = Path(shutil.move(either_format[0], shared))
    before = open_study(folder).load()
    (folder / ".lock").touch()
    (folder / ".pulse").write_text("the pulse of a killed run")
    for path in folder.rglob("*"):
        path.chmod(0o755 if path.is_dir() else 0o644)
    folder.chmod(0o777)
    with as_colleague():
        assert_extends(store, folder, before)
        assert len(store(folder, Lambda=2, resolution=10)) == 1
    assert len(store(folder, Lambda=3, resolution=10)) == 1
    assert not list(folder.glob(f"{disk.DRAFT}*"))


@pytest.mark.slow
def test_an_old_lattice_that_a_reader_keeps_alive_on_nfs_stops_no_run(
    store, either_format, monkeypatch
):
    def rmdir(*_, **__):
        raise OSError(errno.ENOTEMPTY, "Directory not empty")

    folder, _ = either_format
    before = open_study(folder).load()
    (folder / "lattice.zarr/H/.nfs0001").touch()
    monkeypatch.setattr(disk, "_exchange", lambda *_: False)
    monkeypatch.setattr(os, "rmdir", rmdir)
    assert len(store(folder, Lambda=2, resolution=10)) == 1
    assert_extends(store, folder, before)


@pytest.mark.slow
def test_a_lattice_that_windows_will_not_rename_is_replaced_by_a_later_run(store, either_format):
    folder, _ = either_format
    rename = Path.rename

    def refuse(path, target):
        if path.name == "lattice.zarr":
            raise PermissionError(errno.EACCES, "Access is denied")
        return rename(path, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(disk, "_exchange", lambda *_: False)
        patch.setattr(Path, "rename", refuse)
        with pytest.warns(UserWarning, match="could not be replaced"):
            store(folder, Lambda=1, resolution=10)
    assert open_study(folder).H.count() == 5
    assert store(folder, Lambda=1, resolution=10) == []
    assert xr.open_zarr(folder / "lattice.zarr").H.count() == 5
