// The box that holds the cells: its walls, and the axes that wrap around.

/** For each axis, its `kind` and, unless that is "open", its two `ends`. */
export function axesOf({ dim, domain }) {
  return Array.from({ length: dim }, (_, k) => {
    if (typeof domain?.lower[k] !== "number") return { kind: "open" };
    const kind = Array.isArray(domain.boundary) ? domain.boundary[k] : domain.boundary;
    return { kind, ends: [domain.lower[k], domain.upper[k]] };
  });
}

/** The shortest way to cover a gap: around a periodic axis, it may be the other way. */
export function nearest({ kind, ends }, gap) {
  return kind === "periodic" ? gap - (ends[1] - ends[0]) * Math.round(gap / (ends[1] - ends[0])) : gap;
}

/** Draw the sides of the box in the map's plane: walls solid, and the ends of a periodic axis dashed. */
export function drawDomain(pen, { axes, plane }, frame, place, ink) {
  const shown = [0, 1].map((k) => axes[plane[k]] ?? {});
  pen.save();
  Object.assign(pen, { strokeStyle: ink, lineWidth: 2, lineCap: "square" });
  for (const [k, { kind, ends = [] }] of shown.entries()) {
    const other = shown[1 - k];
    const span = other.kind === "walls" ? other.ends : frame[1 - k];
    pen.setLineDash(kind === "periodic" ? [4, 8] : []);
    for (const end of ends) {
      pen.beginPath();
      for (const along of span) pen.lineTo(...place(k ? [along, end] : [end, along]));
      pen.stroke();
    }
  }
  pen.restore();
}
