"""What the stand-ins for PBS and LSF share: a queue in $STANDIN_SPOOL, whose jobs really run.

Each job has a folder, jobs/NUMBER, and a shepherd process that starts it, signals it and delivers
its log. Nothing listens on any address. Cores and memory are recorded, and not enforced.

A test changes the site, even in mid-run, by making an empty file in the spool:

    down       the server cannot be reached
    busy       jobs wait for their turn
    hold       jobs submitted now are held with an error
    forget     no record is kept of finished jobs
    torque     PBS is Torque
    exit-255   bjobs fails when it finds no job
    direct     LSF has LSB_STDOUT_DIRECT=y

It ends a job's walltime early by making jobs/NUMBER/expired. With jobs/NUMBER/rerun the job is
killed, is listed as exiting for as long as that file exists, and then runs again.
"""

import contextlib
import itertools
import json
import os
import pwd
import signal
import subprocess
import sys
import time
from pathlib import Path

SPOOL = Path(os.environ["STANDIN_SPOOL"]).absolute()
QUEUE, NODE = "test", "node1"
USER = pwd.getpwuid(os.getuid()).pw_name
#: Seconds between a shepherd's looks at its job.
TICK = 0.05


def site_is(switch):
    return (SPOOL / switch).exists()


def fail(status, message):
    print(message, file=sys.stderr)
    sys.exit(status)


def node_environment(system):
    """What a login on a node sets. It finds the system's commands."""
    return {
        "PATH": f"{Path(__file__).parent / system}:/usr/local/bin:/usr/bin:/bin",
        "HOME": str(Path.home()),
        "USER": USER,
        "LOGNAME": USER,
        "SHELL": "/bin/bash",
        "STANDIN_SPOOL": str(SPOOL),
    }


def header(script, prefix):
    """The directives above the script's first command."""
    for line in map(str.strip, script.splitlines()):
        if line.startswith(prefix):
            yield line.removeprefix(prefix)
        elif line and not line.startswith("#"):
            return


class Job:
    """Its record says how to run it, and holds whatever else its system will tell of it.

    shell, cwd, environment   how it starts; with no shell, the script's first line decides
    streams                   for stdout, and stderr unless joined: path, direct, append
    walltime                  in seconds, or None
    cancelled, expired        the signals that follow either event, each with its delay
    after                     the number of a job that must end first, or None
    report                    text that the system adds to stdout's file at the end
    """

    def __init__(self, number):
        self.number = int(number)
        self.folder = SPOOL / "jobs" / str(self.number)

    @classmethod
    def new(cls):
        for job in map(cls, itertools.count(12)):
            with contextlib.suppress(FileExistsError):
                job.folder.mkdir(parents=True)
                return job

    @classmethod
    def all(cls):
        jobs = map(cls, sorted(int(path.parent.name) for path in SPOOL.glob("jobs/*/record")))
        return [job for job in jobs if not (site_is("forget") and job.has("ended"))]

    def __getitem__(self, key):
        return json.loads(self.read("record"))[key]

    def has(self, mark):
        return (self.folder / mark).exists()

    def read(self, mark):
        return (self.folder / mark).read_text()

    def mark(self, mark, text=""):
        draft = self.folder / f"{mark}.{os.getpid()}"
        draft.write_text(text)
        draft.rename(self.folder / mark)

    @property
    def phase(self):
        return next(filter(self.has, ("ended", "exiting", "started", "faulty", "held")), self._wait)

    @property
    def _wait(self):
        return "dependent" if self["after"] and not Job(self["after"]).has("ended") else "waiting"

    def submit(self, script, held, **record):
        self.mark("script", script)
        (self.folder / "script").chmod(0o700)
        if held or site_is("hold"):
            self.mark("held" if held else "faulty")
        defaults = {"submitted": time.time(), "after": None, "report": ""}
        self.mark("record", json.dumps(defaults | record))
        with (self.folder / "shepherd.log").open("w") as log:
            subprocess.Popen(
                [sys.executable, "-BES", __file__, str(self.number)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd="/",
                env={"STANDIN_SPOOL": str(SPOOL)},
                start_new_session=True,
            )

    def cancel(self):
        """A job that has not started leaves the queue at once; a running one takes its time."""
        self.mark("cancelled")
        while self.phase not in ("started", "ended"):
            time.sleep(TICK)


def shepherd(job):
    # A job inherits nothing of nohup, or of any other way in which its submitter took signals.
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGUSR2):
        signal.signal(number, signal.SIG_DFL)
    status = ""
    try:
        while job.has("record") and not job.has("cancelled"):
            if job.phase == "waiting" and not site_is("busy"):
                status = str(run(job))
                if not job.has("exiting"):
                    break
                while job.has("rerun") and not job.has("cancelled"):
                    time.sleep(TICK)
                for mark in ("started", "exiting"):
                    (job.folder / mark).unlink()
            time.sleep(TICK)
    finally:
        job.mark("ended", status)


def run(job):
    """Returns the script's exit status, or minus the signal that ended it."""
    streams = job["streams"]
    kept = [Path(s["path"]) if s["direct"] else job.folder / str(n) for n, s in enumerate(streams)]
    shell = job["shell"] or (None if job.read("script").startswith("#!") else "/bin/sh")
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(_open(p, s)) for p, s in zip(kept, streams, strict=True)]
        process = subprocess.Popen(
            [*filter(None, [shell]), job.folder / "script"],
            stdout=files[0],
            stderr=files[-1],
            cwd=job["cwd"],
            env=job["environment"],
            start_new_session=True,
        )
    try:
        job.mark("started", str(process.pid))
        watch(job, process)
    finally:
        _signal(process, "SIGKILL")  # Whatever the script left behind.
    report = job["report"].encode()
    for path, stream in zip(kept, streams, strict=True):
        if stream["direct"]:
            with path.open("ab") as file:
                file.write(report and report + b"The output (if any) is above this job summary.\n")
        else:
            with _open(Path(stream["path"]), stream) as file:
                file.write(report and report + b"The output (if any) follows:\n\n")
                file.write(path.read_bytes())
        report = b""
    return process.wait()


def watch(job, process):
    """Until the script ends, or a test's folder is removed from under it."""
    start, walltime = time.monotonic(), job["walltime"]
    events, due = {event: job[event] for event in ("cancelled", "expired")}, []
    while process.poll() is None and job.has("record"):
        if job.has("rerun"):
            job.mark("exiting")
            return
        now = time.monotonic()
        if walltime and now - start > walltime:
            job.mark("expired")
        for event in list(filter(job.has, events)):
            due = sorted(due + [(now + delay, name) for name, delay in events.pop(event)])
        if due and due[0][0] <= now:
            _signal(process, due.pop(0)[1])
        time.sleep(TICK)


def _open(path, stream):
    return path.open("ab" if stream["append"] else "wb")


def _signal(process, name):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.Signals[name])


if __name__ == "__main__":
    shepherd(Job(sys.argv[1]))
