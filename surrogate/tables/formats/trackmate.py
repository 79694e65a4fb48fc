"""TrackMate's XML: the whole model that it saves, and its simple export of tracks."""

import re
from collections import Counter, defaultdict
from xml.parsers import expat

from surrogate.errors import InputError
from surrogate.tables import numbers
from surrogate.tables.columns import Request
from surrogate.tables.table import Row, Table

START = re.compile(r"\s*<(\?xml|!DOCTYPE|!--|TrackMate|Tracks)")
_SPOT = ["POSITION_X", "POSITION_Y", "POSITION_Z", "POSITION_T", "FRAME", "VISIBILITY"]
_ATTRIBUTES = {
    "Model": ["timeunits"],
    "Spot": [*_SPOT, "ID"],
    "Track": ["TRACK_ID"],
    "Edge": ["SPOT_SOURCE_ID", "SPOT_TARGET_ID"],
    "FilteredTracks": [],
    "TrackID": ["TRACK_ID"],  # of a track that passed the filters
    "Tracks": ["timeUnits", "frameInterval"],
    "detection": ["x", "y", "z", "t"],
}
Elements = dict[str, list[Row]]  # by tag: their attributes, and then how many tracks have begun


def read(text: str, request: Request) -> Table:
    if "<!DOCTYPE" in text:  # Entities can be declared nowhere else, so none is ever expanded or fetched.
        raise InputError(f"{request.name} has a DOCTYPE, which TrackMate never writes and which is never read")
    parser = expat.ParserCreate()
    found: Elements = defaultdict(list)

    def start(tag: str, attributes: dict[str, str]) -> None:
        fields = [attributes.get(name, "") for name in _ATTRIBUTES.get(tag, ())]
        found[tag].append(Row(parser.CurrentLineNumber, [*fields, str(len(found["Track"]) + len(found["particle"]))]))

    parser.StartElementHandler = start
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"{request.name} is XML that was cut short or damaged: {error}") from None
    if not (found["TrackMate"] or found["Tracks"]):
        raise InputError(f"{request.name} is XML, but not TrackMate's; save the table as CSV")
    if not (found["Spot"] or found["detection"]):
        raise InputError(f"{request.name} holds no spots")
    return _model(found, request) if found["Spot"] else _export(found, request)


def _export(found: Elements, request: Request) -> Table:
    unit, interval = found["Tracks"][0].fields[0] or "frame", numbers.parse(found["Tracks"][0].fields[1])
    rows = []
    for line, (x, y, z, frame, particle), *_ in found["detection"]:
        count = numbers.parse(frame)
        time = repr(count * interval) if interval and unit != "frame" and count is not None else frame
        rows.append(Row(line, [x, y, z or "0", time, frame, str(int(particle) - 1)]))
    labels = [*_SPOT[:3], f"POSITION_T ({unit if interval else 'frame'})", "FRAME", "TRACK_ID"]
    return Table.of_rows(labels, rows, request.name)


def _model(found: Elements, request: Request) -> Table:
    spots = {row.fields[-2]: row for row in found["Spot"]}
    names = ["", *(row.fields[0] for row in found["Track"])]
    edges = [(names[int(track)], source, target) for _, (source, target, track), *_ in found["Edge"]]
    tracks = {spot: track for track, *ends in edges for spot in ends}
    if unknown := tracks.keys() - spots.keys():
        raise InputError(f"{request.name}: a track links the spot {min(unknown)!r:.40}, which is not in the file")
    passed = {row.fields[0] for row in found["TrackID"]} if found["FilteredTracks"] else set(names)
    hidden = {spot for spot, track in tracks.items() if track not in passed}
    hidden |= {spot for spot, row in spots.items() if numbers.parse(row.fields[-3]) == 0}
    tracks |= _branches([edge for edge in edges if hidden.isdisjoint(edge[1:])], request)

    unit = "".join(f" ({row.fields[0]})" for row in found["Model"] if row.fields[0])
    labels = [*_SPOT[:3], f"POSITION_T{unit}", *_SPOT[4:], "TRACK_ID"]
    rows = (
        Row(row.line, [*row.fields[:5], str(int(spot not in hidden)), tracks.get(spot, "")])
        for spot, row in spots.items()
    )
    return Table.of_rows(labels, rows, request.name)


def _branches(edges: list[tuple[str, str, str]], request: Request) -> dict[str, str]:
    """A label for each spot of a track that divides or merges, so that no label is in two places at once."""
    leaving = Counter(source for _, source, _ in edges)  # TrackMate saves its edges forward in time.
    arriving = Counter(target for _, _, target in edges)
    onward = {source: target for _, source, target in edges if leaving[source] == arriving[target] == 1}
    if forked := {track for track, source, _ in edges if source not in onward}:
        request.warn(f"{request.name}: {len(forked)} tracks divide or merge, so each branch was taken for a track")
    continued = set(onward.values())
    firsts = {spot: track for track, *ends in edges if track in forked for spot in ends if spot not in continued}
    labels = {}
    for first, track in firsts.items():
        spot: str | None = first
        while spot is not None:
            labels[spot] = f"{track}/{first}"
            spot = onward.get(spot)
    return labels
