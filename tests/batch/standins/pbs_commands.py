"""qsub, qstat, qselect, qdel and qmgr, as OpenPBS and Torque have them.

From github.com/openpbs/openpbs:
    doc/man1/qsub.1B              options, their precedence, queue@server, -V, -o, -j and -k
    doc/man1/qdel.1B              the form of an id; SIGTERM, then SIGKILL, then the log's delivery
    doc/man1/pbs_resources.7B     a host's resources go only inside select; place needs select
    master_resc_def_all.xml       which of the built-in resources are a host's
    src/lib/Libcmds/get_server.c  which server is asked about an id
    src/cmds/qstat.c, qdel.c      a plain qstat asks one server; a failed id does not stop the rest;
                                  exit statuses; the words for a finished job and a lost server
From github.com/adaptivecomputing/torque:
    src/cmds/qsub_functions.c     -k has no "d"; --version goes to stderr; "submit error (...)"
From copies of the header of a job's states: a dependency is a hold, and a rerun has exit stages.
From copies of PBS's header of errors, and output quoted by users: the error numbers, save 15001 and
15035; the words for an unknown job or queue, a system hold, and mem= beside select=.

Not confirmed: the delays before SIGKILL; that Torque ignores select= in silence (users report only
that it fails them); the layout of listings, with their cut ids and folded lines; that a job starts
with a login's environment alone; OpenPBS's --version; Torque's qstat, qdel and error numbers;
qselect; what qmgr prints; that those stages are listed as E; all other wording.
Not imitated: arrays, a dependency that fails, moved jobs, qstat -u.
"""

import getopt
import json
import os
import re
import shlex
import sys
from pathlib import Path

from spool import NODE, QUEUE, USER, Job, fail, header, node_environment, site_is

TORQUE = site_is("torque")
#: The default server, and another. Their names are too long for the plain listing.
SERVERS = ("server.cluster.example", "other.cluster.example")
#: The resources of a host. The site has defined "model" for hosts, and "licence" for whole jobs.
OF_A_HOST = {"ncpus", "mem", "vmem", "arch", "host", "vnode", "mpiprocs", "ompthreads", "model"}
RESOURCES = {"select", "place", "nodes", "pmem", "walltime", "cput", "licence", *OF_A_HOST}
KILL = [("SIGTERM", 0), ("SIGKILL", 2 if TORQUE else 10)]
#: A command exits with the server's error number, modulo 256.
UNKNOWN_JOB, ILLEGAL_VALUE, BAD_STATE, UNKNOWN_QUEUE = 15001, 15014, 15016, 15018
UNKNOWN_RESOURCE, FINISHED = 15035, 15139
COMMENTS = {
    "faulty": "job held, too many failed attempts to run",
    "waiting": "Not Running: Insufficient amount of resource: ncpus",
}


def parse(command, words, letters):
    try:
        return getopt.getopt(words, letters)
    except getopt.GetoptError as error:
        fail(2, f"{command}: invalid option -- '{error.opt}'\nusage: {command} [options]")


def connect(command, name=""):
    """The full name of the server."""
    name = name or os.environ.get("PBS_DEFAULT") or SERVERS[0]
    known = [server for server in SERVERS if name in (server, server.partition(".")[0])]
    if site_is("down") or not known:
        cause = "Unknown Host." if not known else "Connection refused"
        errno = 15008 if not known else 111
        fail(255, f"{cause}\n{command}: cannot connect to server {name} (errno={errno})")
    return known[0]


def find(command, operand):
    """The full id that an operand stands for, and its job if there is one."""
    if not (parts := re.fullmatch(r"(\d+)(?:\.([\w.-]+))?(?:@([\w.-]+))?", operand)):
        fail(1, f"{command}: illegally formed job identifier: {operand}")
    id = f"{parts[1]}.{connect(command, parts[2])}"
    server = connect(command, parts[3] or parts[2])
    return id, next((j for j in Job.all() if (j["id"], j["server"]) == (id, server)), None)


def resources(lists):
    asked = dict(item.partition("=")[::2] for items in lists for item in items.split(","))
    chunk = dict(re.findall(r"(\w+)=([^:+]*)", asked.get("select", "")))
    if unknown := sorted({*asked} - RESOURCES):
        fail(UNKNOWN_RESOURCE, f"qsub: Unknown resource Resource_List.{unknown[0]}")
    if TORQUE:
        chunk = {}
    elif {*asked} & {"select", "place"} and (old := sorted({*asked} & {"nodes", *OF_A_HOST})):
        fail(ILLEGAL_VALUE, f'qsub: "-lresource=" cannot be used with "select" or "place", '
             f"resource is: {old[0]}")  # fmt: skip
    elif wide := sorted({*chunk} - OF_A_HOST):
        fail(ILLEGAL_VALUE, f'qsub: Resource invalid in "select" specification: {wide[0]}')
    ppn = re.search(r"ppn=(\d+)", asked.get("nodes", ""))
    asked = {"ncpus": ppn[1] if ppn else "1", **asked, **chunk}
    forms = {"ncpus": r"\d+", "mem": r"(?i)\d+[kmgtp]?[bw]?", "walltime": r"\d+(:\d+){0,2}"}
    for name, form in forms.items():
        if name in asked and not re.fullmatch(form, asked[name]):
            fail(ILLEGAL_VALUE, f"qsub: Illegal attribute or resource value Resource_List.{name}")
    return asked


def stream(letter, options, name, number):
    keep, default = options.get("-k", "n"), f"{name}.{letter}{number}"
    path = Path(options.get(f"-{letter}", default).split(":", 1)[-1]).absolute()
    if letter in keep and "d" not in keep:
        path = Path.home() / default
    path = path / default if path.is_dir() else path
    return {"path": str(path), "direct": letter in keep, "append": False}


def environment(options, id):
    passed = dict(os.environ) if "-V" in options else {}
    for item in filter(None, options.get("-v", "").split(",")):
        name, equals, value = item.partition("=")
        passed[name] = value if equals else os.environ.get(name, "")
    origin = {f"PBS_O_{name}": os.environ.get(name, "") for name in ("HOME", "PATH", "LANG")}
    own = {"PBS_JOBID": id, "PBS_O_WORKDIR": str(Path.cwd()), "PBS_ENVIRONMENT": "PBS_BATCH"}
    return node_environment("pbs") | passed | origin | own


def qsub(words):
    letters = "A:e:hj:k:l:m:M:N:o:p:P:q:r:S:v:VW:z" + ("d:w:" if TORQUE else "fR:")
    given, operands = parse("qsub", words, letters)
    script = sys.stdin.read() if operands in ([], ["-"]) else Path(operands[0]).read_text()
    written = []
    for line in header(script, "#PBS"):
        pairs, rest = parse("qsub", shlex.split(line, comments=True), letters)
        if rest:
            fail(2, f"qsub: directive error: {line.strip()}")
        written += pairs
    options = dict(written + given)
    forms = {"-j": "oe|eo|n", "-k": "[oe]+|n" if TORQUE else "[oed]+|n", "-N": r"\w\S{0,235}"}
    for option, form in (forms | {"-r": "y|n"}).items():
        if option in options and not re.fullmatch(form, options[option]):
            fail(2, f"qsub: illegal {option} value")
    queue, _, server = options.get("-q", "").partition("@")
    server = connect("qsub", server)
    if queue not in ("", QUEUE):
        torque = "submit error (Unknown queue MSG=requested queue not found)"
        fail(UNKNOWN_QUEUE, f"qsub: {torque if TORQUE else 'Unknown queue'}")
    asked = resources(value for option, value in written + given if option == "-l")
    depend = re.match(r"depend=afterok:(\d+)", options.get("-W", ""))
    clock = reversed(asked.get("walltime", "0").split(":"))
    job, name = Job.new(), options.get("-N", "STDIN")
    id = f"{job.number}.{server}"
    letters = {"oe": "o", "eo": "e", "n": "oe"}[options.get("-j", "n")]
    job.submit(
        script,
        held="-h" in options,
        after=depend and depend[1],
        id=id,
        server=server,
        name=name,
        account=options.get("-A"),
        resources=asked,
        shell=options.get("-S"),
        cwd=options.get("-d", str(Path.home())),
        environment=environment(options, id),
        streams=[stream(letter, options, name, job.number) for letter in letters],
        walltime=sum(int(part) * 60**place for place, part in enumerate(clock)),
        cancelled=KILL,
        expired=KILL,
    )
    if "-z" not in options:
        print(id)


def attributes(job):
    phase, cores = job.phase, int(job["resources"]["ncpus"])
    states = {"waiting": "Q", "started": "R", "exiting": "E", "ended": "C" if TORQUE else "F"}
    status = int(job.read("ended")) if phase == "ended" and job.read("ended") else None
    slots = "+".join(f"{NODE}/{n}" for n in range(cores)) if TORQUE else f"{NODE}/0*{cores}"
    found = {
        "Job_Name": job["name"],
        "Job_Owner": f"{USER}@{NODE}",
        "job_state": states.get(phase, "H"),
        "queue": QUEUE,
        "server": job["server"],
        "Account_Name": job["account"],
        "exec_host": slots if job.has("started") else None,
        "Hold_Types": {"faulty": "s", "dependent": "s", "held": "u"}.get(phase, "n"),
        "depend": job["after"] and f"afterok:{job['after']}.{job['server']}@{job['server']}",
        "Output_Path": f"{NODE}:{job['streams'][0]['path']}",
        **{f"Resource_List.{name}": value for name, value in job["resources"].items()},
        "comment": f"Job run on ({NODE}:ncpus={cores})"
        if job.has("started")
        else COMMENTS.get(phase),
        "exit_status" if TORQUE else "Exit_status": status
        and (status if status > 0 else 256 - status),
    }
    return {name: value for name, value in found.items() if value is not None}


def show_full(jobs, wide):
    for job in jobs:
        print(f"Job Id: {job['id']}")
        for name, value in attributes(job).items():
            line = f"    {name} = {value}"
            print(line if wide else "\n\t".join([line[:78], *re.findall(".{1,70}", line[78:])]))
        print()


def show_table(jobs, wide):
    widths = (30, 15, 15, 8, 1, 15) if wide else (17, 16, 16, 8, 1, 5)
    rows = [("Job id", "Name", "User", "Time Use", "S", "Queue"), ["-" * n for n in widths]]
    rows += [(j["id"], j["name"], USER, "0", attributes(j)["job_state"], QUEUE) for j in jobs]
    for row in rows if jobs else []:
        cells = zip(row, widths, strict=True)
        print(*(text.ljust(n) if len(text) <= n else text[: n - 1] + "*" for text, n in cells))


def qstat(words):
    pairs, operands = parse("qstat", words, "f1" if TORQUE else "fxwF:")
    options, jobs, status = dict(pairs), [], 0
    history = TORQUE or "-x" in options
    if "-F" in options and (options["-F"] != "json" or "-f" not in options or "-w" in options):
        fail(2, "qstat: conflicting options.")
    if "-x" in options and site_is("forget"):
        fail(FINISHED + 1, "qstat: PBS is not configured to maintain job history")
    for operand in operands or ["@"]:
        if not operand[:1].isdigit():
            server = connect("qstat", operand.partition("@")[2])
            listed = [job for job in Job.all() if job["server"] == server]
            jobs += [job for job in listed if history or job.phase != "ended"]
            continue
        id, job = find("qstat", operand)
        if job is None:
            status = UNKNOWN_JOB
            print(f"qstat: Unknown Job Id {'Error ' * TORQUE}{id}", file=sys.stderr)
        elif job.phase == "ended" and not history:
            status, advice = FINISHED, "use -x or -H to obtain historical job information"
            print(f"qstat: {id} Job has finished, {advice}", file=sys.stderr)
        else:
            jobs.append(job)
    if "-F" in options:
        print(json.dumps({"Jobs": {job["id"]: attributes(job) for job in jobs}} if jobs else {}))
    else:
        (show_full if "-f" in options else show_table)(jobs, "-w" in options or "-1" in options)
    return status


def qselect(words):
    options = dict(parse("qselect", words, "N:q:u:")[0])
    server = connect("qselect", options.get("-q", "").partition("@")[2])
    for job in Job.all():
        named = options.get("-N", job["name"]) == job["name"]
        if named and job["server"] == server and (TORQUE or job.phase != "ended"):
            print(job["id"])


def qdel(words):
    _, operands = parse("qdel", words, "W:" if TORQUE else "W:x")
    status = 0
    for operand in operands or fail(2, "usage:\n\tqdel [-W force] [-x] job_identifier..."):
        id, job = find("qdel", operand)
        if job and job.phase != "ended":
            job.cancel()
            continue
        if job is None:
            status, words = UNKNOWN_JOB, "nonexistent job id:" if TORQUE else "Unknown Job Id"
        elif TORQUE:
            status, words = BAD_STATE, "Request invalid for state of job"
        else:
            status, words = FINISHED, "Job has finished"
        print(f"qdel: {words} {id}", file=sys.stderr)
    return status


def qmgr(words):
    if words != ["-c", "print server"]:
        fail(1, "qmgr: Syntax error")
    for name, flag in [] if TORQUE else [("model", "h"), ("licence", "q")]:
        print(f"create resource {name}\nset resource {name} flag = {flag}")


if __name__ == "__main__":
    command, *words = sys.argv[1:]
    if words != ["--version"]:
        sys.exit({f.__name__: f for f in (qsub, qstat, qselect, qdel, qmgr)}[command](words))
    elif TORQUE:
        print("Version: 6.1.3", file=sys.stderr)
    else:
        print("pbs_version = 23.06.06")
