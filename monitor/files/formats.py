"""Opens a recording with the reader that its content calls for."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files.binary import catman, mdf, parquet, rpc3, tdms, xlsx
from strainwatch.monitor.files.binary.channels import library
from strainwatch.monitor.files.binary.isolated import Isolated
from strainwatch.monitor.files.exports import campbell, catman_text, lvm, mts
from strainwatch.monitor.files.recording import Hints, Recording, faults_reported
from strainwatch.monitor.files.text.delimited import read_delimited
from strainwatch.monitor.files.text.source import Text
from strainwatch.monitor.files.unpack import plain, start_of

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as xlsx or CSV",
    b'"TOB': "a Campbell binary table; convert it to TOA5 with CardConvert",
    b"TDSh": "the index of a TDMS file; give the .tdms file",
}


@contextmanager
def open_recording(path: Path, hints: Hints | None = None) -> Iterator[Recording]:
    """An InputError from within the block gets the file's name put before it."""
    with ExitStack() as stack:
        try:
            with faults_reported():
                recording = _open(plain(path, stack), hints or Hints(), stack)
            if not recording.columns:
                raise InputError("it holds no data")
            yield recording
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _open(path: Path, hints: Hints, stack: ExitStack) -> Recording:
    start = start_of(path)
    if xlsx.fits(start):
        return xlsx.read(path, hints, stack)
    if hints.sheet:
        raise InputError("it is no workbook, so leave out --sheet")
    for foreign in (parquet.Parquet, tdms.Tdms, mdf.Mdf):
        if foreign.fits(start):
            library(*foreign.needs)  # once here, and not in each child
            return Isolated(foreign, foreign.kind, path, stack)
    for binary in (rpc3.Rpc3, catman.Catman):
        if binary.fits(start):
            return binary(stack.enter_context(path.open("rb")), stack)
    for signature, what in _UNREAD.items():
        if start.startswith(signature):
            raise InputError(f"it is {what}")
    text = Text(path, hints.encoding)
    for export in (campbell, catman_text, lvm, mts):
        if export.fits(text.head):
            found: Recording = export.read(text, hints)
            return found
    return read_delimited(text, hints)
