// The cells on the map: a fresh sample, or the same cells with their trails.

import { nearest } from "./domain.js";
import { positions, trail } from "./film.js";
import { short } from "./text.js";

const PIXELS_PER_CELL = 400; // of the screen, so that a small map is not buried
const PIXELS_PER_PATH = 1600; // A trail takes more room than a dot.
const TRAIL_PIXELS = 80; // Trails have fewer steps as the view closes in, so as to stay about this long.
const [CROWD, SQUARE] = [10, 16]; // the most cells to draw in a square of this side
const CELL = "#5ce4ff";

/** Draw as many cells as a map of so many `pixels` can take, and return their legend. */
export function drawCells(pen, { particles, film, cores, dim, axes, plane, state }, pixels, place) {
  const cells = film ? positions(film, state.t) : particles;
  if (!cells.length) return "There are no cells at this time";
  const past = film && dim > 1 ? trail(film, state.t, TRAIL_PIXELS / strideOnScreen(film, place)) : [];
  // A trail stays in one piece where it crosses the end of a periodic axis.
  const near = (points, index, axis) => cells[index] + nearest(axes[axis], points[index] - cells[index]);
  const at = (points, cell) => place(plane.map((axis) => near(points, cell * dim + axis, axis)), cell);
  const most = Math.min(cells.length / dim, pixels / (film ? PIXELS_PER_PATH : PIXELS_PER_CELL));
  const spots = Array.from({ length: most }, (_, cell) => at(cells, cell));
  const drawn = past.length ? spots : uncrowded(spots, cores, place);

  // Every cell has one colour. They are laid on the map together, so that a pile of them hides no more than one.
  const layer = new OffscreenCanvas(pen.canvas.width, pen.canvas.height).getContext("2d");
  layer.scale(devicePixelRatio, devicePixelRatio);
  layer.fillStyle = CELL;
  layer.strokeStyle = `${CELL}80`;
  for (const [cell, spot] of drawn.entries()) {
    layer.beginPath();
    for (const points of [...past, cells]) layer.lineTo(...at(points, cell));
    layer.stroke();
    layer.beginPath();
    layer.arc(...spot, film ? 1.9 : 1.3, 0, 2 * Math.PI);
    layer.fill();
  }
  pen.save();
  pen.resetTransform();
  Object.assign(pen, { globalAlpha: 0.8, shadowColor: "#000", shadowBlur: 1.5 * devicePixelRatio });
  pen.drawImage(layer.canvas, 0, 0);
  pen.restore();

  const count = `${drawn.length} of ${cells.length / dim} cells`;
  if (!film) return `${count}, drawn afresh at each time`;
  if (past.length) return `${count}, with their paths since t = ${short((Math.ceil(state.t / film.step) - past.length) * film.step)}`;
  return `${count}, followed from t = 0${state.t > 0 && dim > 1 ? "; zoom out for their paths" : ""}`;
}

const strideOnScreen = ({ stride }, place) => place([0, 0])[1] - place([0, stride])[1];

/** The first of the spots, until they would bury a peak. That is still a fair sample. A core is drawn over its own. */
function uncrowded(spots, cores, place) {
  const rings = cores.map(({ at, radius }) => [...place(at), radius]);
  const crowds = new Map();
  const last = spots.findIndex(([x, y]) => {
    if (rings.some(([a, b, radius]) => Math.hypot(x - a, y - b) < radius)) return false;
    const square = `${Math.floor(x / SQUARE)} ${Math.floor(y / SQUARE)}`;
    return crowds.set(square, (crowds.get(square) ?? 0) + 1).get(square) > CROWD;
  });
  return last < 0 ? spots : spots.slice(0, last);
}
