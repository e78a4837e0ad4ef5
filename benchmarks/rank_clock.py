"""Run `simple` on one rank of several, and note the processor time of each stretch between two collective calls.

    mpirun -n N python rank_clock.py FOLDER < INPUT

With a core for each rank, a stretch would last as long as on its slowest rank. So two cores can tell what many would
do, but for the time of the messages. The ranks sleep while they wait for each other.
"""

import json
import resource
import sys
import time
from pathlib import Path

from mpi4py import MPI

from simple.cli import programs
from simple.runtime.parallel import Comm

COLLECTIVES = ("sum", "sum_on", "gather", "broadcast", "concatenate", "exchange")


class Clock:
    def __init__(self):
        self.stretches = []
        self.start = 0.0
        self.is_inside = False

    def stop(self):
        self.stretches.append(time.process_time() - self.start)

    def around(self, method):
        def timed(comm, *arguments, **keywords):
            if self.is_inside or comm.size == 1:
                return method(comm, *arguments, **keywords)
            self.stop()
            meeting = MPI.COMM_WORLD.Ibarrier()
            while not meeting.Test():
                time.sleep(0.001)
            self.is_inside = True
            result = method(comm, *arguments, **keywords)
            self.is_inside = False
            self.start = time.process_time()
            return result

        return timed


if __name__ == "__main__":
    clock = Clock()
    for name in COLLECTIVES:
        setattr(Comm, name, clock.around(getattr(Comm, name)))
    status = programs.simple([])
    clock.stop()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    figures = {"stretches": clock.stretches, "megabytes": megabytes}
    Path(sys.argv[1], f"{MPI.COMM_WORLD.rank}.json").write_text(json.dumps(figures))
    sys.exit(status)
