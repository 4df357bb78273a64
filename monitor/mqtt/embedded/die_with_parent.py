"""This module runs a program in its own place, and has Linux kill that when the parent dies.

Run as a script: die_with_parent.py PARENT_PID PROGRAM [ARGUMENT]...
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
    if os.getppid() == int(sys.argv[1]):  # or else the parent died before prctl took effect
        os.execv(sys.argv[2], sys.argv[2:])
