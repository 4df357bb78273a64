"""Become the given program, which Linux then kills when this one's parent dies in any way.

Run as a script: tether.py PARENT_PID PROGRAM [ARGUMENT]...
"""

import ctypes
import os
import signal
import sys

_PR_SET_PDEATHSIG = 1

if __name__ == "__main__":
    if sys.platform == "linux":
        # A program that hangs would outlive a gentler signal, and keep its port and its lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() == int(sys.argv[1]):  # or it died before the line above took effect
        os.execv(sys.argv[2], sys.argv[2:])
