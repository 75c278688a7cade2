"""What the job scripts ask for, as ``--dry-run`` prints them. No batch system is needed."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import dask
import pytest

import workflow
from workflow import Study
from workflow._cluster import network
from workflow._cluster.systems import SYSTEMS
from workflow._run.submit import preview


@pytest.fixture
def commands(tmp_path_factory, monkeypatch):
    """The only commands on the path are those that a test defines."""
    folder = tmp_path_factory.mktemp("bin")
    monkeypatch.setenv("PATH", str(folder))

    def define(name, body):
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)

    return define


@pytest.fixture
def scripts(tmp_path, commands):
    """The driver's script and the workers'."""

    def dry_run(kind, name="s", **cluster):
        study = Study(name=name, Lambda=[1, 2], resolution=10, cluster={"kind": kind} | cluster)
        text = preview(study, tmp_path / name, False, submitting=True, own_cluster=True)
        return re.split(r"\nJob script.*\n", text)[1:]

    return dry_run


def header(script):
    return re.findall(r"(?m)^#(?:SBATCH|PBS|BSUB|\$) (.*)", script)


@pytest.mark.parametrize(
    ("kind", "shared", "workers_only"),
    [
        ("slurm", ["-p short", "-A lab", "-t 01:30:00"], ["--cpus-per-task=4", "--mem=8192M"]),
        ("pbs", ["-q short", "-A lab", "-l walltime=01:30:00"], ["-l select=1:ncpus=4:mem=8192mb"]),
        ("sge", ["-q short", "-P lab", "-l h_rt=01:30:00"], ["-pe smp 4", "-l mem_free=2048M"]),
        ("lsf", ["-q short", '-P "lab"', "-W 01:30"], ["-n 4", '-R "rusage[mem=8192MB]"']),
    ],
)
def test_the_same_keys_are_put_in_each_systems_terms(scripts, kind, shared, workers_only):
    keys = {"cores": 4, "memory": "8GiB", "queue": "short", "account": "lab", "walltime": "90m"}
    driver, workers = scripts(kind, **keys, directives="-y z")
    assert {*shared, "-y z"} <= {*header(driver)} & {*header(workers)}
    assert {*workers_only} <= {*header(workers)} - {*header(driver)}
    assert "--nthreads 1 --nworkers 4 " in workers


@pytest.mark.parametrize(
    ("kind", "sizes", "site_wide"),
    [
        ("slurm", "-c 8 --mem-per-cpu=9G -N1 --exclusive --gres=gpu:1", "--qos=long"),
        ("sge", "-pe smp 8 -l h_vmem=9G,exclusive=true", "-l arch=lx-amd64"),
        ("pbs", "-l select=1:ncpus=8:mem=9gb,place=scatter:excl", "-W group_list=lab"),
        ("lsf", '-n 8 -M 9GB -x -R "span[ptile=8] rusage[mem=9GB]"', '-R "select[avx2]"'),
    ],
)
def test_no_size_in_a_directive_reaches_the_driver_and_the_rest_does(
    scripts, kind, sizes, site_wide
):
    line = f"{sizes} {site_wide}"
    driver, workers = map(header, scripts(kind, directives=line))
    plain = header(scripts(kind)[0])
    assert {*driver[1:]} == {*plain[1:], site_wide}  # The first line is the job's name.
    assert line in workers


@pytest.mark.parametrize(
    ("kind", "directive", "pattern"),
    [
        ("slurm", "#SBATCH --mem-per-cpu=1G", "--mem"),
        ("sge", "-pe shm 4", "-pe"),
        ("pbs", "-l select=1:ncpus=4:model=ivy", "select"),
        ("lsf", '-R "span[ptile=4]"', "span"),
    ],
)
def test_a_directive_replaces_the_request_that_it_repeats(scripts, kind, directive, pattern):
    workers = header(scripts(kind, cores=4, directives=directive)[1])
    assert [line for line in workers if pattern in line] == [directive.removeprefix("#SBATCH ")]


def test_the_driver_gets_the_kind_of_node_that_a_select_names(scripts):
    driver, _ = scripts("pbs", directives="-l select=1:ncpus=8:model=ivy")
    assert "-l select=1:ncpus=1:mem=2862mb:model=ivy" in header(driver)


@pytest.mark.parametrize(
    ("directive", "ours"), [("-l mem=9gb", "-l ncpus=4"), ("-l ncpus=4", "-l mem=8192mb")]
)
def test_pbs_is_never_asked_in_its_older_form_and_with_select_at_once(scripts, directive, ours):
    workers = header(scripts("pbs", cores=4, memory="8GiB", directives=directive)[1])
    assert [line for line in workers if re.search("ncpus|mem", line)] == [ours, directive]


def test_the_drivers_walltime_outranks_a_directive(scripts):
    driver, workers = scripts("slurm", driver_walltime="12h", directives="--time=5")
    assert "-t 12:00:00" in header(driver)
    assert ("--time=5" in driver, "--time=5" in workers) == (False, True)


def test_grid_engine_is_asked_what_the_site_calls_cores_and_memory(scripts, commands):
    commands(
        "qconf",
        """case "$*" in
        "-sq short") echo "pe_list mpi threads" ;;
        -spl) printf 'mpi\nsmp\nthreads\n' ;;
        "-sp mpi") echo 'allocation_rule $fill_up' ;;
        -sp*) echo 'allocation_rule $pe_slots' ;;
        -sc) echo 'h_vmem h_vmem MEMORY <= YES YES 1G 0'; echo 'mem_free mf MEMORY <= YES NO 0 0' ;;
        esac""",
    )
    workers = header(scripts("sge", cores=4, memory="8GiB", queue="short")[1])
    assert [line for line in workers if re.search("-pe|mem", line)] == [
        "-pe threads 4",
        "-l h_vmem=2048M",
    ]


@pytest.mark.parametrize("kind", SYSTEMS)
def test_jobqueue_settings_change_nothing_that_the_study_says(scripts, tmp_path, kind):
    keys = {"cores": 2, "memory": "4GB", "queue": "q", "account": "a", "prologue": "true"}
    theirs = {
        **dict.fromkeys(["cores", "processes", "job-cpu", "ncpus"], 64),
        **dict.fromkeys(["memory", "job-mem", "mem"], "99GB"),
        **dict.fromkeys(["queue", "account", "project", "name", "python"], "theirs"),
        "walltime": "09:00:00",
        "log-directory": str(tmp_path / "theirs"),
        "resource-spec": "mem=99gb",
        "job-extra-directives": ["-o theirs", "-p theirs" if kind == "slurm" else "-q theirs"],
        "job-directives-skip": ["mem", "-"],
        "job-script-prologue": ["theirs"],
    }
    plain = scripts(kind, **keys)
    with dask.config.set({f"jobqueue.{kind}": theirs}):
        mixed = scripts(kind, **keys)
    marks = re.compile(r"\d{8}_\d{6}_\w{4}|[0-9a-f]{6}_1\b")
    assert [marks.sub("", text) for text in mixed] == [marks.sub("", text) for text in plain]
    assert not list(tmp_path.iterdir())


def test_jobqueue_settings_fill_in_what_the_study_leaves_out(scripts):
    theirs = {"queue": "q", "account": "a", "job-mem": "9G", "job-extra-directives": ["--qos=x"]}
    with dask.config.set({"jobqueue.slurm": theirs | {"job-script-prologue": ["module load x"]}}):
        driver, workers = scripts("slurm")
    assert {"-p q", "-A a", "--qos=x"} <= {*header(driver)} & {*header(workers)}
    assert re.findall("--mem=.*", driver + workers) == ["--mem=2862M", "--mem=9G"]
    assert "\nmodule load x\n" in workers


@pytest.mark.parametrize("kind", SYSTEMS)
def test_a_name_stays_text_in_a_script(scripts, tmp_path, kind):
    name = "a; $(echo >x)"
    driver, _ = scripts(kind, name, prologue="exec() { echo $@; }")
    (tmp_path / name / "logs").mkdir(parents=True)
    shell = subprocess.run(
        ["/bin/bash"], input=driver, text=True, capture_output=True, cwd=tmp_path
    )
    said = shell.stdout + "".join(log.read_text() for log in tmp_path.rglob("*.log"))
    assert said.endswith(f"--output {tmp_path / name}\n")
    assert not list(tmp_path.rglob("x"))


@pytest.mark.slow
def test_a_dry_run_reads_the_users_jobqueue_yaml_and_writes_nothing(kpz, tmp_path):
    (tmp_path / "dask").mkdir()
    settings = "jobqueue: {slurm: {queue: theirs, job-cpu: 64, log-directory: made}}"
    (tmp_path / "dask" / "jobqueue.yaml").write_text(settings)
    (kpz.folder / "s.toml").write_text('Lambda = [1, 2]\nresolution = 10\ncluster = "slurm"')
    before = {*tmp_path.rglob("*")}
    env = os.environ | {"DASK_CONFIG": str(tmp_path / "dask")}
    text = kpz("submit", "s.toml", "--dry-run", env=env).stdout
    assert "2 of 2 cells" in text
    assert "core-hours" in text
    assert [header(text).count(line) for line in ("-p theirs", "--cpus-per-task=1")] == [2, 2]
    assert {*tmp_path.rglob("*")} == before


@pytest.mark.slow
def test_a_new_batch_system_is_one_new_file(tmp_path):
    package = shutil.copytree(Path(workflow.__file__).parent, tmp_path / "workflow")
    (package / "_cluster" / "systems" / "ours.py").write_text(
        "from workflow._cluster.systems.pbs import PBS\n"
        "class Ours(PBS): kind, prefix = 'ours', '#OURS'\n"
    )
    (tmp_path / "s.toml").write_text('Lambda = 1\nresolution = 10\ncluster = "ours"')
    command = [sys.executable, "-m", "workflow", "run", "s.toml", "--dry-run"]
    script = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert "\n#OURS -l walltime=01:00:00\n" in script


@pytest.mark.parametrize(
    ("host_name_is", "address"), [("10.2.0.5", "10.2.0.5"), ("127.0.1.1", "10.1.0.5")]
)
def test_the_driver_listens_on_the_default_route_or_else_where_other_hosts_can_reach_it(
    monkeypatch, tmp_path, host_name_is, address
):
    own = {"lo": "127.0.0.1", "off": "10.9.0.5", "a": "10.1.0.5", "b": "10.2.0.5", "c": "10.3.0.5"}
    links = {name: SimpleNamespace(isup=name != "off") for name in own}
    monkeypatch.setattr(network, "addresses", lambda: own)
    monkeypatch.setattr(network, "ROUTES", tmp_path / "route")
    monkeypatch.setattr(network.psutil, "net_if_stats", lambda: links)
    monkeypatch.setattr(network.socket, "gethostbyname", lambda _: host_name_is)
    row = "{}\t{}\t0100030A\t0003\t0\t0\t{}\t{}\t0\t0\t0\n".format
    network.ROUTES.write_text(subnet := row("a", "0000010A", 0, "00FFFFFF"))
    assert network.driver_address(workflow.Cluster(kind="slurm")) == address
    defaults = (row(name, "0" * 8, metric, "0" * 8) for name, metric in [("b", 600), ("c", 90)])
    network.ROUTES.write_text(subnet + "".join(defaults))
    assert network.driver_address(workflow.Cluster(kind="slurm")) == "10.3.0.5"
