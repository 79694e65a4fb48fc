"""The time and memory that reading a tracker's file takes, at a usual size and at ten times that.

The peers only split a file into fields: pandas' C parser for text, and the standard library's ElementTree for XML.

Usage: python -m benchmarks.tables [-n 50000]
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import click
import numpy as np
import pandas as pd

import surrogate

FRAMES = 100
MOVIES = 5
Walks = np.ndarray  # (movies, tracks, frames, 3)


def imaris(walks: Walks) -> Iterator[str]:
    """Movies that show only in the spots' numbers."""
    yield "Position X,Position Y,Position Z,Unit,Category,Collection,Time,TrackID,ID"
    for movie, tracks in enumerate(walks, start=1):
        for spot, (x, y, z) in enumerate(tracks.reshape(-1, 3)):
            yield f"{x},{y},{z},um,Spot,Position,{spot % FRAMES + 1},{movie * 10**9 + spot // FRAMES},{spot}"


def unnamed(walks: Walks) -> Iterator[str]:
    """Tracks and movies that must both be found from the paths."""
    yield "id,run,frame,x,y,z,area"
    for movie, track, frame in np.ndindex(walks.shape[:3]):
        x, y, z = walks[movie, track, frame]
        yield f"{track},{movie},{frame},{x},{y},{z},{100 + int(1000 * x) % 50}"


def wide(walks: Walks) -> Iterator[str]:
    """No tracks at all, so that each of many columns is tried for them in vain."""
    yield ",".join(["frame,x,y,z", *(f"feature_{letter}" for letter in "abcdefghijklmnopqrst")])
    rng = np.random.default_rng(0)
    for spot, (x, y, z) in enumerate(walks.reshape(-1, 3)):
        yield f"{rng.integers(FRAMES)},{x},{y},{z},{spot}," + ",".join(map(str, rng.integers(1000, size=19)))


def trackmate(walks: Walks) -> Iterator[str]:
    points = walks.reshape(-1, 3)
    yield '<TrackMate><Model timeunits="sec"><AllSpots>'
    for spot, (x, y, z) in enumerate(points):
        position = f'POSITION_X="{x}" POSITION_Y="{y}" POSITION_Z="{z}"'
        yield f'<Spot ID="{spot}" {position} POSITION_T="{spot % FRAMES * 20.0}" FRAME="{spot % FRAMES}"/>'
    yield "</AllSpots><AllTracks>"
    for first in range(0, len(points), FRAMES):
        yield f'<Track TRACK_ID="{first}">'
        for spot in range(first, first + FRAMES - 1):
            yield f'<Edge SPOT_SOURCE_ID="{spot}" SPOT_TARGET_ID="{spot + 1}"/>'
        yield "</Track>"
    yield "</AllTracks></Model></TrackMate>"


def mtrackj(walks: Walks) -> Iterator[str]:
    yield "MTrackJ 1.5.1 Data File\nAssembly 1"
    for movie, tracks in enumerate(walks, start=1):
        yield f"Cluster {movie}"
        for track, points in enumerate(tracks, start=1):
            yield f"Track {track}"
            yield from (f"Point {frame} {x} {y} {z} {frame} 1" for frame, (x, y, z) in enumerate(points, start=1))
    yield "End of MTrackJ Data File"


def write(path: Path, layout: Callable[[Walks], Iterator[str]], rows: int) -> None:
    rng = np.random.default_rng(0)
    tracks = max(rows // (MOVIES * FRAMES), 2)
    starts = rng.uniform(0, 400, (MOVIES, tracks, 1, 3))
    walks = starts + rng.normal(size=(MOVIES, tracks, FRAMES, 3)).cumsum(axis=2)
    with path.open("w") as file:
        file.writelines(f"{line}\n" for line in layout(walks.round(3)))


def ours(path: Path) -> None:
    surrogate.read_cells(path, warn=lambda _: None)


def words(path: Path) -> None:
    pd.read_csv(path, sep=" ", names=range(7), low_memory=False)


def measure(reader: Callable[[Path], object], path: Path) -> tuple[float, int]:
    """The CPU seconds, and the bytes by which the peak memory grew."""
    unit = 1 if sys.platform == "darwin" else 1024
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    began = time.process_time()
    reader(path)
    seconds = time.process_time() - began
    grown = unit * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
    return seconds, grown


PEERS: dict[Callable[[Walks], Iterator[str]], Callable[[Path], object]] = {
    imaris: pd.read_csv,
    unnamed: pd.read_csv,
    wide: pd.read_csv,
    trackmate: ElementTree.parse,
    mtrackj: words,
}


@click.command(help=__doc__.splitlines()[0])
@click.option("-n", default=50_000, show_default=True, help="The usual number of rows.")
def main(n: int) -> None:
    print("| Layout | Rows | File, MB | CPU seconds | Times the peer's | Memory, MB |\n|---|---|---|---|---|---|")
    # Each task has a fresh process, because the peak memory of one never falls.
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cells"
        for layout, peer in PEERS.items():
            for size in (n, 10 * n):
                pool.submit(write, path, layout, size).result()
                seconds, grown = pool.submit(measure, ours, path).result()
                ratio = seconds / pool.submit(measure, peer, path).result()[0]
                figures = f"{path.stat().st_size / 1e6:.1f} | {seconds:.2f} | {ratio:.1f} | {grown / 1e6:.0f}"
                print(f"| {layout.__name__} | {size:,} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
