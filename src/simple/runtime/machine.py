"""How many threads and how much memory a rank may use."""

import math
import os
import resource
from pathlib import Path

from simple.runtime.parallel import Comm

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_USABLE = 0.8  # of the memory; the rest is for Python, MPI, the system and what the estimates leave out


def _control_files(unified: str, controller: str, separate: str) -> list[list[str]]:
    """Return the words of a file in each control group that holds this process, from its own up to the root.

    Version 2 names the file `unified`. Version 1 names it `separate`, and has a tree for each controller.
    """
    memberships = _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else []
    groups = {Path(line.split(":", 2)[-1].lstrip("/")) for line in memberships}
    folders = sorted({folder for group in groups for folder in (group, *group.parents)})
    paths = [_CONTROL_GROUPS / folder / unified for folder in folders]
    paths += [_CONTROL_GROUPS / controller / folder / separate for folder in folders]
    return [path.read_text().split() for path in paths if os.access(path, os.R_OK)]


def _cpu_quota() -> float:
    """Return how many cores' worth of time a container or a batch system grants, whatever cores are visible."""
    quotas = _control_files("cpu.max", "cpu", "cpu.cfs_quota_us")
    periods = _control_files("cpu.max", "cpu", "cpu.cfs_period_us")
    limited = [(quota[0], period[-1]) for quota, period in zip(quotas, periods, strict=True) if quota[0].isdigit()]
    return min((int(quota) / int(period) for quota, period in limited), default=math.inf)


def _memory_limits() -> list[int]:
    limits = _control_files("memory.max", "memory", "memory.limit_in_bytes")
    return [int(limit) for (limit,) in limits if limit.isdigit()]


def threads_per_rank(comm: Comm) -> int:
    """Return the user's thread count, or else this rank's part of the node's cores."""
    cores = frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))
    node = os.uname().nodename
    neighbours = [other_cores for other_node, other_cores in comm.gather((node, cores)) if other_node == node]
    for name in _THREAD_VARIABLES:
        value = os.environ.get(name, "").split(",")[0]
        if value.isdigit() and int(value) > 0:
            return int(value)
    of_cores = len(cores) / sum(bool(other & cores) for other in neighbours)
    of_quota = _cpu_quota() / len(neighbours)
    return max(1, int(min(of_cores, of_quota)))


def resident_bytes() -> int:
    import psutil  # few jobs need it, and every command would wait for it

    return int(psutil.Process().memory_info().rss)


def memory_per_rank(comm: Comm) -> int:
    """Return the bytes that the tightest rank can count on, with a margin for Python and the system."""
    node = min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_memory_limits()])
    mine = node // comm.ranks_on_node()
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        statm = Path("/proc/self/statm")  # Python and its libraries have taken a good part already
        taken = int(statm.read_text().split()[0]) * resource.getpagesize() if statm.exists() else 0
        mine = min(mine, address_space - taken)
    return int(_USABLE * min(comm.gather(mine)))
