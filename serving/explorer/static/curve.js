// Curves along one coordinate. The scene of a model in 1D is one, with its cells in a band below it.

import { write } from "./canvas.js";
import { drawCells } from "./cells.js";
import { centre } from "./ranges.js";
import { label } from "./text.js";

const [BAND, HEADROOM] = [34, 10]; // pixels below and above the curve
const GOLDEN = 0.618034; // Its multiples spread the cells evenly over the band.

/** The part of the axes' `box` that a scene's curve spans. */
export function curveBox(box, scene) {
  const below = scene.state.particles ? BAND : 6;
  return { ...box, bottom: box.bottom - below, height: box.height - below - HEADROOM };
}

/** Draw within the axes' `box`, and return the cells' legend. */
export function drawCurve(pen, scene, colours, box, toX) {
  trace(pen, scene.map, scene.frame[0], toX, curveBox(box, scene), colours, `rgb(${colours.palette[215].slice(0, 3)})`, 2);
  const place = ([x], cell) => [toX(x), box.bottom - 4 - (BAND - 12) * ((cell * GOLDEN) % 1)];
  return scene.state.particles ? drawCells(pen, scene, 8 * BAND * box.width, place) : "";
}

/** Join the values at the middles of equal parts of a range. */
export function trace(pen, values, range, toX, box, { level }, strokeStyle, lineWidth) {
  pen.beginPath();
  values.forEach((value, index) => {
    if (Number.isFinite(value)) pen.lineTo(toX(centre(range, values.length, index)), height(box, level(value)));
  });
  Object.assign(pen, { strokeStyle, lineWidth, lineJoin: "round" });
  pen.stroke();
}

/** Mark the values on the upright axis. */
export function drawLevels(pen, { level, marks }, box) {
  for (const value of marks(box.height / 60)) {
    pen.fillRect(box.left - 4, height(box, level(value)) - 0.5, 4, 1);
    write(pen, label(value), box.left - 6, height(box, level(value)), "right");
  }
}

const height = (box, level) => box.bottom - box.height * Math.max(level, 0);
