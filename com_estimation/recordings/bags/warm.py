"""Compiles the kernels that read bags and write tables, so that the first `estimate` need not."""

import tempfile
from pathlib import Path

import numpy as np

from com_estimation.core.samples import Block, MemoryRecording, Stream
from com_estimation.recordings.bags.reader import open_bag
from com_estimation.recordings.bags.writer import write_bag
from com_estimation.recordings.results.table import lines


def warm_up() -> None:
    block = Block(Stream("/pressure", "pressure"), np.arange(2), np.ones((2, 1)))
    with tempfile.TemporaryDirectory() as folder:
        write_bag(Path(folder, "bag"), MemoryRecording([block]))
        for (read,) in open_bag(Path(folder, "bag")).chunks():
            lines(read.stamps, read.values)
