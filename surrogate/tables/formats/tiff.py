"""Images and films in TIFF files, binned one plane at a time, with the calibration of ImageJ or OME."""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import tifffile

from surrogate.errors import InputError
from surrogate.progress import progress_bar
from surrogate.tables.columns import Request
from surrogate.tables.formats.files import Source, decoding
from surrogate.tables.formats.limits import check_size
from surrogate.tables.profiles import Profiles

BINS = {1: 256, 2: 64, 3: 16}  # the most along each axis, by the number of axes, unless the caller says
MOST_BINS = 2_000_000  # in all the frames. A long film gets larger ones.
MOST_PIXELS = 4_000_000_000


@dataclass
class Calibration:
    """A pixel's size and the first one's corner along x, y and z, and when the frames were taken."""

    size: np.ndarray = field(default_factory=lambda: np.ones(3))
    corner: np.ndarray = field(default_factory=lambda: np.zeros(3))
    has_depth: bool = False  # whether the size along z is known
    length_unit: str = "pixel"
    interval: float | None = None
    times: dict[int, float] = field(default_factory=dict)  # by frame, where the file records them
    time_unit: str = "frame"


class Stack(NamedTuple):
    """One series of the file. Its `axes` have tifffile's letters, of which S is the colours of one pixel."""

    axes: str
    shape: tuple[int, ...]
    series: list[Any]
    calibration: Calibration


class Binned(NamedTuple):
    x: np.ndarray
    t: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    pixels: np.ndarray
    intensity: np.ndarray


def read(
    source: Source | bytes, request: Request, dim: int | None, bins: int | None, mask: Any
) -> tuple[Profiles, str]:
    """The intensities, and their units in words. Each series of the file, such as a well, is a group."""
    name = request.name
    if unknown := [role for role, pick in request.picked.items() if pick and role != "intensity"]:
        raise InputError(f"{name} is an image, so it has no column for {unknown[0]}; intensity=N picks a channel")
    with (
        decoding("a TIFF file", name),
        tifffile.TiffFile(io.BytesIO(source) if isinstance(source, bytes) else source) as file,
    ):
        stacks = [_with_roles(stack, request, dim) for stack in _stacks(file, name)]
        if (pixels := sum(math.prod(stack.shape) for stack in stacks)) > MOST_PIXELS:
            raise InputError(f"{name} has {pixels:,} pixels, beyond the limit of {MOST_PIXELS:,}; crop it")
        available = "xyz" if "Z" in stacks[0].axes else "xy"
        axes = "".join(axis for axis in available if axis not in request.picked)[:dim]
        if not axes:
            raise InputError(f"{name}: no axis is left to bin along", "columns")
        frames = sum(_length(stack, "T") for stack in stacks)
        most = int((MOST_BINS / frames) ** (1 / len(axes)))
        if (bins or 1) > most:
            raise InputError(f"{name}: its {frames:,} frames can have at most {most} bins along each axis", "bins")
        hidden = _mask(mask, stacks, name)
        films = [_binned(stack, request, axes, bins or min(BINS[len(axes)], most), hidden) for stack in stacks]

    whole = Binned(*map(np.concatenate, zip(*films, strict=True)))
    if not len(whole.x):
        raise InputError(f"{name}: every pixel is masked or NaN", "mask")
    calibration = stacks[0].calibration
    found = Profiles(
        whole.x,
        whole.t if "T" in stacks[0].axes else None,
        intensity=whole.intensity,
        groups=np.repeat(np.arange(len(films)), [len(film.x) for film in films]) if len(films) > 1 else None,
        width=0,
        axes="xyz"[:dim] if dim == len(axes) else axes,
        counts_frames="T" in stacks[0].axes and calibration.time_unit == "frame",
    )
    units = f"{calibration.length_unit} and {calibration.time_unit}"
    return found.covering(whole.lower, whole.upper, whole.pixels), units


def _stacks(file: tifffile.TiffFile, name: str) -> list[Stack]:
    file.filehandle.seek(file.pages.next_page_offset or 0)
    if any(file.filehandle.read(file.tiff.offsetsize)):  # tifffile would read the planes that are left.
        raise InputError(f"{name} was cut short: its last plane points to another that is not there")
    series = list(file.series)
    for each in series:
        check_size(each.keyframe.nbytes, f"{name}: one of its planes")
        if each.dtype.kind not in "fiub":
            raise InputError(f"{name} must hold real numbers, not {each.dtype}")
    first = series[0]
    if file.is_ome:
        images = tifffile.xml2dict(file.ome_metadata or "")["OME"]["Image"]
        calibrations = [_of_ome(image["Pixels"], name) for image in (images if isinstance(images, list) else [images])]
        return [Stack(each.axes, each.shape, [each], own) for each, own in zip(series, calibrations, strict=False)]
    calibration = _of_imagej(file) if file.is_imagej else Calibration()
    if math.prod(first.shape) < (file.imagej_metadata or {}).get("images", 1) * first.keyframe.size:
        raise InputError(f"{name} was cut short: it has fewer images than it says")
    if len(series) > 1 and all(each.shape == first.keyframe.shape for each in series):  # Frames were added one by one.
        return [Stack(f"Q{first.axes}", (len(series), *first.shape), series, calibration)]
    return [Stack(each.axes, each.shape, [each], calibration) for each in series if not each.keyframe.is_reduced]


def _of_imagej(file: tifffile.TiffFile) -> Calibration:
    metadata, found = file.imagej_metadata or {}, Calibration()
    if metadata.get("unit", "pixel") not in ("pixel", "pixels"):
        found.length_unit = metadata["unit"].replace("\\u00B5", "µ")
    # The tags hold pixels for each unit of length, and the origins are in pixels.
    found.size = np.array([*(1 / (each or 1) for each in file.pages.first.resolution), metadata.get("spacing", 1.0)])
    found.corner = -found.size * [metadata.get(f"{axis}origin", 0) for axis in "xyz"]
    found.has_depth = "spacing" in metadata
    if metadata.get("finterval"):
        found.interval, found.time_unit = float(metadata["finterval"]), metadata.get("tunit", "sec")
    return found


def _of_ome(pixels: dict[str, Any], name: str) -> Calibration:
    found = Calibration(has_depth="PhysicalSizeZ" in pixels)
    found.size = np.array([pixels.get(f"PhysicalSize{axis}", 1.0) for axis in "XYZ"], float)
    units = {pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ" if f"PhysicalSize{axis}" in pixels}
    if len(units) > 1:
        raise InputError(f"{name}: its axes have different units, {sorted(units)}; save it with one")
    found.length_unit = min(units, default="pixel")
    planes = pixels.get("Plane", [])
    timed = [plane for plane in (planes if isinstance(planes, list) else [planes]) if "DeltaT" in plane]
    times = {int(plane["TheT"]): float(plane["DeltaT"]) for plane in reversed(timed)}
    if len(set(times.values())) == pixels["SizeT"] > 1:  # These tell of pauses too.
        found.times, found.time_unit = times, timed[0].get("DeltaTUnit", "s")
    elif pixels.get("TimeIncrement"):
        found.interval, found.time_unit = float(pixels["TimeIncrement"]), pixels.get("TimeIncrementUnit", "s")
    return found


def _with_roles(stack: Stack, request: Request, dim: int | None) -> Stack:
    """With no axes but T, Z, C, Y and X. Programs call a plain pile of frames slices, channels, or nothing."""
    axes = "".join(axis if axis in "TZCYX" else "C" if axis == "S" else "Q" for axis in stack.axes)
    has_interval = stack.calibration.interval is not None
    if dim == 3 and "Z" not in axes:
        axes = axes[::-1].replace("Q", "Z", 1)[::-1]
    if "T" not in axes:
        if "Q" in axes:
            axes = axes.replace("Q", "T", 1)
        elif "Z" in axes and dim != 3 and (has_interval or not stack.calibration.has_depth):
            axes = axes.replace("Z", "T")
        elif axes == "CYX" and has_interval and not request.picked.get("intensity"):
            axes = "TYX"
    if "Q" in axes or len(set(axes)) < len(axes) or "YX" not in axes:
        cause = f"its axes {stack.axes} of {stack.shape} do not say which is the time"
        raise InputError(f"{request.name}: {cause}; save it as an ImageJ hyperstack or as OME-TIFF")
    return stack._replace(axes=axes)


def _length(stack: Stack, axis: str) -> int:
    return stack.shape[stack.axes.index(axis)] if axis in stack.axes else 1


def _mask(mask: Any, stacks: list[Stack], name: str) -> np.ndarray | None:
    if mask is None:
        return None
    if not hasattr(mask, "__len__") or isinstance(mask, str):
        with decoding("a TIFF file", f"the mask {mask}"), tifffile.TiffFile(mask) as file:
            check_size(file.pages.first.nbytes, f"the mask {mask}")
            mask = file.pages.first.asarray()
    for stack in stacks:
        if np.shape(mask) != (plane := (_length(stack, "Y"), _length(stack, "X"))):
            raise InputError(f"the mask has shape {np.shape(mask)}, but the images of {name} have {plane}", "mask")
    return np.asarray(mask) != 0


def _planes(stack: Stack, request: Request) -> Iterator[tuple[int, int, np.ndarray]]:
    """Each plane of the chosen channel, with the numbers of its frame and its slice."""
    channels, pick = _length(stack, "C"), str(request.picked.get("intensity") or "")
    if (pick or channels > 1) and not (pick.isdecimal() and 1 <= int(pick) <= channels):
        cause = f"has {channels} channel(s); pick one by its number from 1, as in --columns intensity=1"
        raise InputError(f"{request.name} {cause}", "columns")
    channel, leading = int(pick or 1) - 1, stack.axes.index("Y")
    shape = stack.shape[leading:]
    planes = (plane for series in stack.series for page in _pages(series) for plane in page.reshape(-1, *shape))
    for index, plane in zip(np.ndindex(stack.shape[:leading]), planes, strict=True):
        place = dict(zip(stack.axes, index, strict=False))
        if place.get("C", channel) == channel:
            yield place.get("T", 0), place.get("Z", 0), plane[..., channel] if plane.ndim == 3 else plane


def _pages(series: Any) -> Iterator[np.ndarray]:
    if series.dataoffset is None:
        yield from (page.asarray() for page in series)
        return
    # ImageJ describes only the first plane of a large file. Mapping the file would count all of it as memory.
    page, file = series.keyframe, series.parent
    for start in range(series.dataoffset, series.dataoffset + series.nbytes, page.nbytes):
        file.filehandle.seek(start)
        yield np.frombuffer(file.filehandle.read(page.nbytes), file.byteorder + series.dtype.char, page.size)


def _binned(stack: Stack, request: Request, axes: str, bins: int, hidden: np.ndarray | None) -> Binned:
    """The mean of each block of pixels.

    Where some are masked, the bin becomes the box with the same centre and spread as the others, so that its mean is
    still right on a slope.
    """
    sizes = [_length(stack, axis) for axis in "XYZ"]
    blocks = [-(-size // bins) if axis in axes else size for axis, size in zip("xyz", sizes, strict=True)]
    starts = [np.arange(0, size, block) for size, block in zip(sizes, blocks, strict=True)]
    frames = _length(stack, "T")
    # For each bin: its pixels, their brightness, and the first and second moments of their places along x, y and z.
    sums = np.zeros((8, frames, *map(len, reversed(starts))))
    shown = np.ones(sizes[1::-1], bool) if hidden is None else ~hidden
    usual = _moments(shown, starts)
    with progress_bar("Reading", delay=1) as advance:
        for frame, depth, plane in _planes(stack, request):
            valid = shown & np.isfinite(plane)
            pixels, *in_plane = usual if np.array_equal(valid, shown) else _moments(valid, starts)
            brightness = _summed(_summed(np.where(valid, plane, 0), starts[1], 0), starts[0], 1)
            in_depth = pixels * (depth + 0.5), pixels * (depth + 0.5) ** 2
            sums[:, frame, depth // blocks[2]] += [pixels, brightness, *in_plane, *in_depth]
            advance(frame, frames)

    frames_of, *places = np.nonzero(sums[0])
    pixels = sums[0][sums[0] > 0]
    means = sums[1:, sums[0] > 0] / pixels
    calibration, kept = stack.calibration, ["xyz".index(axis) for axis in axes]
    middles = [
        (start + np.minimum(start + block, size)) / 2 for start, block, size in zip(starts, blocks, sizes, strict=True)
    ]
    x = np.column_stack([middle[place] for middle, place in zip(middles, reversed(places), strict=True)])
    centre, square = means[1::2].T, means[2::2].T
    half = np.sqrt(12 * (square - centre**2).clip(0) + 1) / 2  # which is n / 2 for n pixels in a row
    x, lower, upper = (
        (calibration.corner + calibration.size * each)[:, kept] for each in (x, centre - half, centre + half)
    )
    times = np.array([calibration.times.get(index, index * (calibration.interval or 1.0)) for index in range(frames)])
    return Binned(x, times[frames_of], lower, upper, pixels, means[0])


def _moments(valid: np.ndarray, starts: list[np.ndarray]) -> list[np.ndarray]:
    """For each block, its number of pixels, and the sums of their x, x^2, y and y^2."""
    columns, rows = _summed(valid, starts[1], 0), _summed(valid, starts[0], 1)
    x, y = np.arange(valid.shape[1]) + 0.5, np.arange(valid.shape[0])[:, None] + 0.5
    along_x = [_summed(columns * x**power, starts[0], 1) for power in (0, 1, 2)]
    return along_x + [_summed(rows * y**power, starts[1], 0) for power in (1, 2)]


def _summed(values: np.ndarray, starts: np.ndarray, axis: int) -> np.ndarray:
    return np.add.reduceat(values, starts, axis, np.float64)
