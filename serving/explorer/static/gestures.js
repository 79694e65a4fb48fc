// Zoom and pan: by wheel, drag, pinch, double click and keyboard.

import { area, coordinates } from "./axes.js";
import { length, middle, roundedTo, zoomed } from "./ranges.js";

const [LEAST, MOST] = [1 / 8, 4096]; // magnification
const PANS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOMS = { "+": 2, "=": 2, "-": 0.5 };

/** A view from a URL, or null. */
export function viewFrom(text) {
  const view = (text ?? "").split(",").map(Number);
  return view.length === 3 && view.every(Number.isFinite) && view[2] >= LEAST && view[2] <= MOST ? view : null;
}

/** `shown()` gives the scene and the view; `look(view, isZoom)` changes it. Returns a function that zooms by a factor. */
export function gestures(canvas, shown, look) {
  /** Magnify, and bring what is under the point `from` of the canvas, or else a core, to the point `to`. */
  function move(from, to, factor, core) {
    const { scene: { home } = {}, view } = shown();
    if (!home) return;
    const zoom = Math.min(MOST, Math.max(LEAST, (view?.[2] ?? 1) * factor));
    const held = core?.at ?? coordinates(canvas, zoomed(home, view), ...from);
    const offset = coordinates(canvas, zoomed(home, [0, 0, zoom]), ...to);
    look([...held.map((value, k) => roundedTo(value - offset[k], length(home[k]) / zoom, 4)), Number(zoom.toPrecision(5))], factor !== 1);
  }
  const point = (event) => [event.offsetX, event.offsetY];
  const centre = ({ left, right, top, bottom } = area(canvas)) => [middle([left, right]), middle([top, bottom])];
  const zoom = (factor) => move(centre(), centre(), factor, factor > 1 ? shown().scene?.cores[0] : null);

  const fingers = new Map();
  function grip() {
    const [a, b = a] = fingers.values();
    return { at: [0, 1].map((k) => middle([a[k], b[k]])), span: Math.hypot(a[0] - b[0], a[1] - b[1]) || 1 };
  }
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, point(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!fingers.has(event.pointerId)) return;
    const before = grip();
    fingers.set(event.pointerId, point(event));
    move(before.at, grip().at, grip().span / before.span);
  });
  for (const end of ["pointerup", "pointercancel"]) canvas.addEventListener(end, (event) => fingers.delete(event.pointerId));
  canvas.addEventListener("dblclick", (event) => move(point(event), centre(), 4));
  canvas.addEventListener("wheel", (event) => {
    if (shown().scene?.home) event.preventDefault();
    move(point(event), point(event), 2 ** (-event.deltaY / (event.deltaMode ? 9 : 300)));
  });
  canvas.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in PANS) move(centre(), centre().map((at, k) => at + 40 * PANS[event.key][k]), 1);
    else if (event.key in ZOOMS) zoom(ZOOMS[event.key]);
    else if (event.key === "0") look(null);
    else return;
    event.preventDefault();
  });
  return zoom;
}
