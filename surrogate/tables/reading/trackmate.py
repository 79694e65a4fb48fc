"""TrackMate's XML: the whole model that it saves, and its simple export of tracks."""

import re
from collections import Counter
from dataclasses import dataclass, field
from xml.parsers import expat

from surrogate.errors import InputError
from surrogate.tables import numbers
from surrogate.tables.columns import Request
from surrogate.tables.reading.rows import tabulate
from surrogate.tables.table import Row, Table

_START = re.compile(r"\s*<(\?xml|!DOCTYPE|!--|TrackMate|Tracks)")
_LABELS = ["POSITION_X", "POSITION_Y", "POSITION_Z", "POSITION_T", "FRAME", "TRACK_ID"]
_Attributes = dict[str, str]


def is_xml(text: str) -> bool:
    return _START.match(text) is not None


def read(text: str, request: Request) -> Table:
    parser = expat.ParserCreate()
    found: _Model | _Export | None = None

    def start(tag: str, attributes: _Attributes) -> None:
        nonlocal found
        if found is None:
            if tag not in ("TrackMate", "Tracks"):
                raise InputError(f"{request.name} is XML, but not TrackMate's, as it holds {tag!r:.40}; save it as CSV")
            found = _Model() if tag == "TrackMate" else _Export()
        found.add(tag, attributes, parser.CurrentLineNumber)

    def refuse_doctype(*_: object) -> None:
        # Entities can be declared nowhere else, so none is ever expanded or fetched.
        raise InputError(f"{request.name} has a DOCTYPE, which TrackMate never writes and which is never read")

    parser.StartElementHandler = start
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"{request.name} is XML that was cut short or damaged: {error}") from None
    except KeyError as error:
        raise InputError(f"{request.name}, line {parser.CurrentLineNumber}: the attribute {error} is missing") from None
    if found is None or not (rows := found.rows(request)):
        raise InputError(f"{request.name} holds no spots, or TrackMate's filters hide them all")
    units = Row(0, [found.time_unit if label == "POSITION_T" else "" for label in _LABELS])
    return tabulate(_LABELS, rows, request.name, subtitles=[units])


@dataclass
class _Export:
    """<Tracks frameInterval timeUnits><particle><detection t x y z/>, where t counts frames."""

    time_unit: str = ""
    interval: float | None = None
    particles: int = 0
    detections: list[Row] = field(default_factory=list)

    def add(self, tag: str, attributes: _Attributes, line: int) -> None:
        if tag == "Tracks":
            self.interval = numbers.parse(attributes.get("frameInterval", ""))
            self.time_unit = attributes.get("timeUnits", "frame") if self.interval else "frame"
        elif tag == "particle":
            self.particles += 1
        elif tag == "detection":
            time = frame = attributes["t"]
            if self.interval and self.time_unit != "frame" and (count := numbers.parse(frame)) is not None:
                time = repr(count * self.interval)
            position = [attributes["x"], attributes["y"], attributes.get("z", "0")]
            self.detections.append(Row(line, [*position, time, frame, str(self.particles - 1)]))

    def rows(self, request: Request) -> list[Row]:
        return self.detections


@dataclass
class _Model:
    """<Model timeunits> holds each <Spot>, each <Track> as its <Edge>s, and the <TrackID>s that passed the filters."""

    time_unit: str = ""
    spots: dict[str, Row] = field(default_factory=dict)
    hidden: set[str] = field(default_factory=set)  # spots
    track: str = ""
    edges: list[tuple[str, str, str]] = field(default_factory=list)  # track, source and target
    passed: set[str] | None = None  # tracks

    def add(self, tag: str, attributes: _Attributes, line: int) -> None:
        if tag == "Model":
            self.time_unit = attributes.get("timeunits", "")
        elif tag == "Spot":
            self.spots[attributes["ID"]] = Row(line, [attributes.get(label, "") for label in _LABELS[:-1]])
            if numbers.parse(attributes.get("VISIBILITY", "1")) == 0:
                self.hidden.add(attributes["ID"])
        elif tag == "Track":
            self.track = attributes["TRACK_ID"]
        elif tag == "Edge":
            self.edges.append((self.track, attributes["SPOT_SOURCE_ID"], attributes["SPOT_TARGET_ID"]))
        elif tag == "FilteredTracks":
            self.passed = set()
        elif tag == "TrackID" and self.passed is not None:
            self.passed.add(attributes["TRACK_ID"])

    def rows(self, request: Request) -> list[Row]:
        tracks = {spot: track for track, *ends in self.edges for spot in ends}
        if unknown := tracks.keys() - self.spots.keys():
            raise InputError(f"{request.name}: a track links the spot {min(unknown)!r:.40}, which is not in the file")
        failed = {spot for spot, track in tracks.items() if self.passed is not None and track not in self.passed}
        if hidden := self.hidden | failed:
            count = f"{len(hidden)} of {len(self.spots)} spots"
            request.warn(f"{request.name}: left out {count}, as TrackMate's filters hide them or their tracks")
        tracks |= self._branches(hidden, request)
        shown = ((spot, row) for spot, row in self.spots.items() if spot not in hidden)
        return [Row(row.line, [*row.fields, tracks.get(spot, "")]) for spot, row in shown]

    def _branches(self, hidden: set[str], request: Request) -> dict[str, str]:
        """A label for each spot of a track that divides or merges, so that no label is in two places at once."""
        edges = [edge for edge in self.edges if hidden.isdisjoint(edge[1:])]  # TrackMate saves them forward in time.
        leaving = Counter(source for _, source, _ in edges)
        arriving = Counter(target for _, _, target in edges)
        onward = {source: target for _, source, target in edges if leaving[source] == arriving[target] == 1}
        if not (forked := {track for track, source, _ in edges if source not in onward}):
            return {}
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
