"""The file of `analyze --report`."""

import hashlib
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from strainwatch.models import Result
from strainwatch.monitor.channels.summary import ChannelSummary
from strainwatch.monitor.cli.playing import Channel
from strainwatch.monitor.cli.repeats import Repeats
from strainwatch.monitor.cli.terminal import printable, progress_bar
from strainwatch.monitor.files.formats import open_recording
from strainwatch.monitor.files.recording import Hints
from strainwatch.monitor.report.of_file import Survey
from strainwatch.monitor.report.page import page_of


def report_of(
    path: Path,
    hints: Hints,
    results: Sequence[tuple[Channel, Result]],
    summaries: Sequence[ChannelSummary],
    repeats: Sequence[Repeats],
) -> bytes:
    surveys = [Survey(c.analysis.settings, result, c.timing) for c, result in results]
    with open_recording(path, hints) as recording, progress_bar("Report", 1) as show:
        for i, samples in recording.streams([channel.columns for channel, _ in results]):
            surveys[i].add(samples)
            show(recording.progress)
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    command = printable(shlex.join(["strainwatch", *sys.argv[1:]]))
    sections = []
    for survey, (channel, _), summary, own in zip(
        surveys, results, summaries, repeats, strict=True
    ):
        source = {
            "File": f"{printable(path.name)}, {path.stat().st_size:,} bytes",
            "SHA-256": digest,
            "Columns": ", ".join(f"{column.name} ({column.number})" for column in channel.columns),
            "Command": command,
        }
        rate = channel.timing.rate
        seconds = (summary.samples + summary.rejected) / rate if rate else None
        # JSON has no infinity, and no number of repeats is below 0.
        finite = {id_: -1 if times == float("inf") else times for id_, times in own.items()}
        facts = {"channel": summary.model_dump(), "source": source, "seconds": seconds}
        sections.append(survey.section() | facts | {"repeats": finite})
    return page_of(printable(path.name), sections)
