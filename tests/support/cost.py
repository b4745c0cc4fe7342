"""What a command costs."""

import subprocess
import sys

# A child's peak memory starts from its parent's, so a small process starts the command and measures it.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)
"""


def cost(*command):
    """Its CPU seconds over all threads, and its peak memory in MB."""
    measured = subprocess.check_output([sys.executable, "-c", _MEASURE, *map(str, command)])
    return tuple(map(float, measured.split()))
