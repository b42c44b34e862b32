"""TensorBoard scalars, written as they come.

SummaryWriter writes from a thread, where a full disk ends in a traceback, and names its files
after the host.
"""

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from unfolded_ce.errors import InputError
from unfolded_ce.files.disk import make_folder
from unfolded_ce.training.folder import EVENT_FILES


class EventFile:
    """One TensorBoard run. Whatever earlier files hold from `first_step` on is superseded."""

    def __init__(self, folder: Path, first_step: int) -> None:
        make_folder(folder)
        self._path = folder / EVENT_FILES.replace("*", f"{time.time():.6f}.{os.getpid()}")
        self._write(file_version="brain.Event:2")
        self._write(step=first_step, session_log=SessionLog(status=SessionLog.START))

    def scalars(self, step: int, values: Mapping[str, float]) -> None:
        """Add a point to the chart of each name."""
        points = [Summary.Value(tag=name, simple_value=value) for name, value in values.items()]
        self._write(step=step, summary=Summary(value=points))

    def _write(self, **fields: Any) -> None:
        try:
            with self._path.open("ab") as file:
                RecordWriter(file).write(Event(wall_time=time.time(), **fields).SerializeToString())
        except OSError as error:
            raise InputError(
                f"cannot write {self._path}: {error.strerror}; the checkpoints are intact"
            ) from None
