"""Nodes whose clocks disagree with the driver's. libfaketime shifts a process's clock."""

import os
import shlex
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from distributed import Security

import catalog
from workflow._cluster import keys

DAY = 86400
WORKER = """
import socket, ssl, sys
context = ssl.create_default_context(cafile="cert.pem")
context.check_hostname = False
context.verify_flags &= ~ssl.VERIFY_X509_STRICT
context.load_cert_chain("cert.pem", "key.pem")
print(context.wrap_socket(socket.create_connection(("127.0.0.1", sys.argv[1]))).recv(9).decode())
"""


def handshake(scheduler, worker, folder, variables):
    """What a worker in another process hears from the scheduler, or its error."""

    def greet():
        context = scheduler.get_listen_args("scheduler")["ssl_context"]
        with suppress(OSError), context.wrap_socket(server.accept()[0], server_side=True) as line:
            line.sendall(b"welcome")

    server = socket.create_server(("127.0.0.1", 0))
    server.settimeout(60)
    with server, ThreadPoolExecutor() as pool, keys.shared(worker, folder):
        pool.submit(greet)
        command = [sys.executable, "-c", WORKER, str(server.getsockname()[1])]
        done = subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True)
    return (done.stdout + done.stderr).decode().strip()


@pytest.mark.parametrize("seconds", [-120, 120, -DAY, DAY, -3650 * DAY, 3650 * DAY])
def test_the_keys_hold_on_any_clock(skewed, tmp_path, seconds):
    security = keys.new_keys()
    assert handshake(security, security, tmp_path / "keys", skewed(seconds)) == "welcome"


def test_dasks_own_keys_fail_on_a_clock_that_lags(skewed, tmp_path):
    security = Security.temporary()
    assert "not yet valid" in handshake(security, security, tmp_path / "keys", skewed(-120))


def test_the_keys_of_one_run_are_no_use_in_another(tmp_path):
    answer = handshake(keys.new_keys(), keys.new_keys(), tmp_path / "keys", {})
    assert "certificate verify failed" in answer


@pytest.mark.slow
@pytest.mark.parametrize(
    ("site", "seconds"), [("slurm", -120), ("slurm", DAY), ("sge", -120)], indirect=["site"]
)
def test_a_study_completes_on_a_node_whose_clock_is_wrong(site, skewed, seconds):
    export = shlex.join(["export", *(f"{k}={v}" for k, v in skewed(seconds).items())])
    out = site.write_study({"prologue": [export]})
    message = site.kpz("run", "s.toml", "--no-report").stderr
    assert message.count("Submitted worker job") == 1, message
    assert (catalog.open_study(out).status == 1).all()
