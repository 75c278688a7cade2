"""Kill the driver or a worker at seeded moments, under a live reader, and count the harm.

python -m benchmarks.kills    (about 10 minutes; the exit status is 1 if there is any fault)
"""

import argparse
import itertools
import random
import shutil
import sys
import tempfile
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.kills.cluster import Cluster
from benchmarks.kills.driver import SABOTAGES, Moment
from benchmarks.kills.ledger import Ledger
from benchmarks.kills.rounds import Change, Rounds, migration

FIXTURES = Path(__file__).parents[2] / "tests" / "fixtures" / "format1"
#: Each stage of a study's growth, and the keys that it changes. New labels go before old ones.
GROWTH = {
    "creates": {"Lambda": [-1, 2], "resolution": [9, 10], "initial": {"kind": "parabola", "L": 2}},
    "extends Lambda": {"Lambda": [-2, -1, 1, 2]},
    "extends resolution": {"resolution": [8, 9, 10]},
    "makes L an axis": {"initial": {"kind": "parabola", "L": [1, 2]}},
    "extends L": {"initial": {"kind": "parabola", "L": [0.5, 1, 2]}},
}
MIGRATIONS = {"migrates": "flat", "migrates a killed study": "killed"}
#: The victim, the phase, and the change that is under way, or None for any. They take turns.
AIMS = 2 * [
    ("driver", "solves", None),
    ("worker", "solves", None),
    ("driver", "publishes", None),
    *(("driver", "extends", name) for name in reversed([*GROWTH, *MIGRATIONS])),
]
AIMS += AIMS[:3]
#: In each phase, the bounds on log10 of the seconds from a step to the kill.
DELAYS = {"solves": (-4.0, -1.0), "extends": (-5.0, -3.0), "publishes": (-5.0, -3.0)}
#: The same for a worker, from the start of the solves: the time in which it holds cells.
WORKERS_DELAY = -1.5, -0.7
FAULTS = ("lost", "solved twice", "mislabelled", "unreadable", "failed")


def changes(scratch: Path) -> list[Change]:
    """Each stage of growth starts from the folder that the one before leaves in ``scratch``."""
    found, before, keys = [], None, {}
    for name, changed in GROWTH.items():
        keys = keys | changed
        found.append(Change(name, before, keys))
        before = scratch / name
    for name, fixture in MIGRATIONS.items():
        shutil.unpack_archive(FIXTURES / f"{fixture}.tar.xz", scratch, filter="data")
        found.append(migration(name, scratch / fixture))
    return found


def campaign(rounds: Rounds, scratch: Path, kills: int, seed: int) -> None:
    """It stops at the first round with a fault."""
    chance, landed = random.Random(seed), rounds.landed
    by_name, steps = {change.name: change for change in changes(scratch)}, {}
    for name, change in by_name.items():  # A run with no kill counts each phase's steps.
        rounds.play(change, scratch / name)
        if rounds.faults:
            return
        [(steps[name],)] = rounds.ledger.read("steps")
    for victim, phase, name in itertools.islice(itertools.cycle(AIMS), kills):
        hit = None
        while not hit:
            change = by_name[name or chance.choice(list(by_name))]
            if victim == "worker":
                worker = chance.choice(rounds.cluster.workers).pid
                moment = Moment(phase, 0, 10 ** chance.uniform(*WORKERS_DELAY), worker)
            else:
                step = chance.randrange(steps[change.name][phase])
                moment = Moment(phase, step, 10 ** chance.uniform(*DELAYS[phase]), None)
            hit = rounds.play(change, scratch / "round", moment)
            shutil.rmtree(scratch / "round")
            if rounds.faults:
                print(f"A fault, as the run {change.name}, with a kill at {moment}")
                return
        landed[f"{victim}, as the run {change.name if hit == 'extends' else hit}"] += 1
        print(f"{landed.total()} of {kills}", end="\r", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sabotage", choices=SABOTAGES, help="break the store, to try the checks")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        ledger = Ledger(Path(scratch, "ledger"))
        with closing(Cluster(ledger)) as cluster:
            rounds = Rounds(cluster, ledger, options.sabotage)
            with suppress(KeyboardInterrupt):
                campaign(rounds, Path(scratch), options.kills, options.seed)
    for kind, description in sorted(rounds.faults):
        print(f"  {kind}: {description}")
    faults = Counter(kind for kind, _ in rounds.faults)
    for name, count in (*sorted(rounds.landed.items()), *sorted(rounds.reads.items())):
        print(f"{count:6} {name}")
    for kind in FAULTS:
        print(f"{faults[kind]:6} {kind}")
    sys.exit(bool(faults) or rounds.landed.total() < options.kills)


if __name__ == "__main__":
    main()
