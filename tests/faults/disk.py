"""This module mounts a real file system that can fill up and lose its power."""

import fcntl
import os
import struct
import subprocess
import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

from support.requirements import program, skip_or_fail

_EXT4_IOC_SHUTDOWN, _NO_LOG_FLUSH = 0x8004587D, 2


class Disk:
    """An ext4 image on a loop device. If it cannot be mounted, the test skips, or fails in CI."""

    def __init__(self, size="400M"):
        # Not under pytest's folder, which the user `postgres` may not enter.
        self._home = tempfile.TemporaryDirectory(prefix="strainwatch-disk-")
        home = Path(self._home.name)
        home.chmod(0o755)
        self._image, self.path = home / "image", home / "mounted"
        self.path.mkdir()
        make = [program("mkfs.ext4"), "-q", "-m", "0", "-b", "4096", self._image, size]
        subprocess.run(make, check=True, capture_output=True)
        try:
            self._mount()
        except subprocess.CalledProcessError as error:
            self._home.cleanup()
            reason = f"mounting a disk image needs root and a loop device: {error.stderr.strip()}"
            skip_or_fail(reason)

    def sync(self):
        subprocess.run(["sync", "--file-system", self.path], check=True)

    def lose_power(self):
        """Drops all that is only in memory, and mounts what is left. Its users must have ended."""
        assert self.path.is_mount()  # or the call below would stop the machine's own disk
        root = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.ioctl(root, _EXT4_IOC_SHUTDOWN, struct.pack("I", _NO_LOG_FLUSH))
        finally:
            os.close(root)
        subprocess.run(["umount", self.path], check=True)
        self._mount()

    @contextmanager
    def full(self):
        """Takes all the room, and any that others give back meanwhile."""
        assert self.path.is_mount()
        done = threading.Event()

        def fill(file):
            while not done.wait(0.005):
                for size in (2**24, 2**18, 2**12):
                    with suppress(OSError):
                        while True:
                            os.posix_fallocate(file.fileno(), file.seek(0, os.SEEK_END), size)

        with tempfile.TemporaryFile(dir=self.path) as file:
            thread = threading.Thread(target=fill, args=[file])
            thread.start()
            try:
                yield
            finally:
                done.set()
                thread.join()

    def close(self):
        # The loop device goes with the mount.
        subprocess.run(["umount", "--lazy", self.path], check=True)
        self._home.cleanup()

    def _mount(self):
        command = ["mount", "-o", "loop", self._image, self.path]
        subprocess.run(command, check=True, capture_output=True, text=True)
