"""bsub, bjobs and bkill, as LSF 10.1 has them.

From IBM's manual of Spectrum LSF 10.1:
    bsub -o, -oo, -e, LSB_STDOUT_DIRECT  the log comes after the end, with a report on the job
    bsub -M, -R                          -M is a limit, with units; the sections of a requirement
    "Runtime limit"                      the form of -W; SIGUSR2, and SIGKILL ten minutes later
    "Send a signal to a job"             bkill's three signals (their order: the guide to LSF 8.0)
    "Using Platform LSF job directories" a job starts where it was submitted
    JOB_PREPROC_TIMEOUT                  a job that has used up its tries to start becomes PSUSP
    bjobs -o, -p, LSB_BJOBS_FORMAT       the choice of columns
From output quoted by users, and programs that drive LSF: "No unfinished job found", with status 0
or 255; "is not found" on stderr (galaxyproject/galaxy, pull request 7007); bkill's two usual
answers; status 255 and the words for an unknown queue and a duplicate section; "Cannot connect to
LSF" (DataBiosphere/toil, report 3097).

Not confirmed: the status for an unknown id; which of two like directives counts, and which sections
may be repeated; that the whole environment is passed on; the names of bjobs's fields; the report's
layout; the reason given for a job that LSF has suspended; all other wording. The real commands wait
for a lost server, where these fail at once.
Not imitated: arrays, several clusters, the padding of columns, bjobs -l.
"""

import os
import re
import shlex
import sys
import time
from pathlib import Path

from spool import NODE, QUEUE, USER, Job, fail, header, node_environment, site_is

KILL = [("SIGINT", 0), ("SIGTERM", 10), ("SIGKILL", 20)]
RUN_LIMIT = [("SIGUSR2", 0), ("SIGKILL", 600)]
SIZE = r"(?i)\d+(\.\d+)?([KMGTPEZ]B?)?"
REASONS = {
    "waiting": "Job slot limit reached: 1 host;",
    "held": "Job was suspended by the user while pending;",
    "faulty": "Job was suspended by LSF admin or root while pending;",
}


def parse(command, words, flags, valued):
    """Options with their values, and the words after them. An option may be several letters."""
    words, pairs = list(words), []
    while words and words[0].startswith("-"):
        option = words.pop(0)
        if option in flags.split():
            pairs.append((option, ""))
        elif option in valued.split() and words:
            pairs.append((option, words.pop(0)))
        else:
            fail(255, f"{command}: illegal option -- {option[1:]}\nUsage: {command} [options]")
    return pairs, words


def reject(cause):
    fail(255, f"{cause}. Job not submitted.")


def requirements(strings):
    """The sections of every -R, by name."""
    sections = {}
    for name, body in re.findall(r"(\w+)\[(.*?)\]", " ".join(strings)):
        if name not in ("select", "order", "rusage", "span", "same", "cu", "affinity"):
            reject("Bad resource requirement syntax")
        if name in sections and name in ("span", "cu", "affinity"):
            reject(f'Error near "{name}" : duplicate section')
        sections[name] = f"{sections[name]}:{body}" if name in sections else body
    for size in re.findall(r"\bmem=([^:,/]*)", sections.get("rusage", "")):
        if not re.fullmatch(SIZE, size):
            reject("Bad resource requirement syntax")
    return sections


def stream(letter, options, number):
    """With no file named, the output would go by mail."""
    overwritten = options.get(f"-{letter}o")
    name = (overwritten or options.get(f"-{letter}", os.devnull)).replace("%J", str(number))
    path = Path(options.get("-cwd", ""), name).absolute()
    return {"path": str(path), "direct": site_is("direct"), "append": not overwritten}


def bsub(words):
    known = "-H -B -N -r -rn -x", "-J -q -P -G -n -R -M -W -o -oo -e -eo -cwd -env -L -u -m -app"
    given, command = parse("bsub", words, *known)
    script = " ".join(command) or sys.stdin.read()
    lines = [shlex.split(line, comments=True) for line in header(script, "#BSUB")]
    written = [pair for line in lines for pair in parse("bsub", line, *known)[0]]
    options = dict(written[::-1] + given)  # Of two lines in a script, the first counts.
    if options.get("-q", QUEUE) != QUEUE:
        reject(f"{options['-q']}: No such queue")
    for option, form, cause in [
        ("-n", r"[1-9]\d*", "Bad argument for option -n"),
        ("-W", r"(\d+:)?\d+", "Bad RUNLIMIT specification"),
        ("-M", SIZE + "!?", "MEMLIMIT value should be a positive integer"),
    ]:
        if option in options and not re.fullmatch(form, options[option]):
            reject(f"{options[option]}: {cause}")
    asked = [[value for option, value in pairs if option == "-R"] for pairs in (given, written)]
    sections = requirements(asked[0] or asked[1])
    clock = reversed(options.get("-W", "0").split(":"))
    job, name = Job.new(), options.get("-J", script.strip().partition("\n")[0])
    inherited = os.environ if options.get("-env", "all").startswith("all") else {}
    own = {"LSB_JOBID": str(job.number), "LS_SUBCWD": str(Path.cwd())}
    job.submit(
        script,
        held="-H" in options,
        name=name,
        options=options,
        sections=sections,
        shell=None,
        cwd=str(Path(options.get("-cwd", "")).absolute()),
        environment={**node_environment("lsf"), **inherited, **own},
        streams=[
            stream(c, options, job.number) for c in ("oe" if {"-e", "-eo"} & {*options} else "o")
        ],
        walltime=sum(int(part) * 60**place for place, part in enumerate(clock, 1)),
        cancelled=KILL,
        expired=RUN_LIMIT,
        report="" if "-N" in options else report(job.number, name, script),
    )
    print(
        f"Job <{job.number}> is submitted to {'default ' * ('-q' not in options)}queue <{QUEUE}>."
    )


def report(number, name, script):
    rule = "-" * 60
    usage = ("CPU time", "Max Memory", "Average Memory", "Total Requested Memory", "Delta Memory")
    usage += ("Max Swap", "Max Processes", "Max Threads", "Run time", "Turnaround time")
    lines = [f"Sender: LSF System <lsfadmin@{NODE}>", f"Subject: Job {number}: <{name}>", ""]
    lines += ["Your job looked like:", "", rule, "# LSBATCH: User input", script, rule, ""]
    lines += ["Resource usage summary:", "", *(f"    {item} :   -" for item in usage), "", ""]
    return "\n".join(lines)


def fields(job):
    phase, options, sections = job.phase, job["options"], job["sections"]
    status = job.read("ended") if phase == "ended" else ""
    done = status == "0" and not job.has("cancelled")
    states = {"waiting": "PEND", "started": "RUN", "ended": "DONE" if done else "EXIT"}
    # Unless it is told otherwise, LSF may take a job's slots from any hosts.
    slots = int(options.get("-n", 1))
    together = sections.get("span") == "hosts=1"
    hosts = [NODE if together else f"node{n + 1}" for n in range(slots)]
    return {
        "jobid": str(job.number),
        "user": USER,
        "stat": states.get(phase, "PSUSP"),
        "queue": QUEUE,
        "from_host": NODE,
        "exec_host": ":".join(hosts) if job.has("started") else "",
        "job_name": job["name"],
        "submit_time": time.strftime("%b %e %H:%M", time.localtime(job["submitted"])),
        "proj_name": options.get("-P", "default"),
        "nreq_slot": str(slots),
        "memlimit": options.get("-M", ""),
        "combined_resreq": " ".join(f"{name}[{body}]" for name, body in sections.items()),
        "pend_reason": REASONS.get(phase, ""),
        "exit_code": "" if status in ("", "0") else str(max(int(status), 0) or 128 - int(status)),
    }


def find(operand):
    if not operand.isdigit():
        fail(255, f"{operand}: Illegal job ID.")
    return next((job for job in Job.all() if job.number == int(operand)), None)


def show(jobs, options):
    rows = [fields(job) for job in jobs]
    shell_format = None if "-w" in options else os.environ.get("LSB_BJOBS_FORMAT")
    form = options.get("-o", shell_format) or " ".join([*rows[0]][:8])
    form, *delimiter = re.split(r"""delimiter=['"](.*)['"]""", form)
    names = [name.partition(":")[0].lower() for name in form.split()]
    names = [{"id": "jobid", "name": "job_name"}.get(name, name) for name in names]
    if unknown := [name for name in names if name not in rows[0]]:
        fail(255, f"<{unknown[0]}> in the format string is not a valid field name.")
    separator, blank = delimiter[0] if delimiter else " ", "-" if "-o" in options else ""
    if "-noheader" not in options:
        print(*map(str.upper, names), sep=separator)
    for row in rows:
        if not {"-o", "-w"} & {*options} and len(row["job_name"]) > 10:
            row["job_name"] = "*" + row["job_name"][-9:]
        print(*(row[name] or blank for name in names), sep=separator)
        if "-p" in options and row["pend_reason"]:
            print("", row["pend_reason"])


def bjobs(words):
    pairs, operands = parse("bjobs", words, "-a -w -p -noheader", "-o -u -J")
    options, found = dict(pairs), {operand: find(operand) for operand in operands}
    listed = [job for job in Job.all() if "-a" in options or job.phase != "ended"]
    jobs = list(filter(None, found.values())) if operands else listed
    jobs = [job for job in jobs if options.get("-J", job["name"]) == job["name"]]
    jobs = [job for job in jobs if "-p" not in options or job.phase in REASONS]
    if jobs:
        show(jobs, options)
    missing = [f"Job <{id}> is not found" for id, job in found.items() if job is None]
    if not jobs and "-J" in options:
        missing = [f"Job <{options['-J']}> is not found"]
    elif not jobs and not operands:
        missing = ["No job found" if "-a" in options else "No unfinished job found"]
    if missing:
        fail(255 if site_is("exit-255") else 0, "\n".join(missing))


def bkill(words):
    _, operands = parse("bkill", words, "-r", "")
    status = 0
    for id in operands or fail(
        255, "Job ID or one of '-m', '-u', '-q' and '-J' must be specified."
    ):
        if (job := find(id)) and job.phase != "ended":
            job.cancel()
            print(f"Job <{id}> is being terminated")
        else:
            status, cause = 255, "Job has already finished" if job else "No matching job found"
            print(f"Job <{id}>: {cause}", file=sys.stderr)
    return status


if __name__ == "__main__":
    if site_is("down"):
        fail(255, "Cannot connect to LSF. Please wait ...")
    sys.exit({"bsub": bsub, "bjobs": bjobs, "bkill": bkill}[sys.argv[1]](sys.argv[2:]))
