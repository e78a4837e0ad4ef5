"""Run a command, and end its output with a line of its seconds and its peak megabytes.

A process inherits the peak memory of the one that starts it. So this small one does, and not the benchmark.
"""

import resource
import subprocess
import sys
import time

start = time.perf_counter()
status = subprocess.call(sys.argv[1:])
seconds = time.perf_counter() - start
megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6
print(f"\n{seconds} {megabytes}", end="")
sys.exit(status)
