// Draws the scene of a model in 1D: its field as a curve, and its cells in a band below that.

import { write } from "./canvas.js";
import { drawCells } from "./cells.js";
import { colourScale } from "./colours.js";
import { centre } from "./scene.js";
import { label } from "./text.js";

const [BAND, HEADROOM] = [34, 10]; // pixels below and above the curve
const GOLDEN = 0.618034; // Its multiples spread the cells evenly over the band.

/** Draw within the axes' `box`, and return the cells' legend. */
export function drawCurve(pen, scene, log, box, toX) {
  const { palette, level } = colourScale(scene, log);
  pen.beginPath();
  scene.map.forEach((value, index) => {
    if (Number.isFinite(value)) pen.lineTo(toX(centre(scene.frame[0], scene.shape[0], index)), height(box, level(value)));
  });
  Object.assign(pen, { strokeStyle: `rgb(${palette[215].slice(0, 3)})`, lineWidth: 2, lineJoin: "round" });
  pen.stroke();
  const place = ([x], cell) => [toX(x), box.bottom - 4 - (BAND - 12) * ((cell * GOLDEN) % 1)];
  return scene.state.particles ? drawCells(pen, scene, 8 * BAND * box.width, place) : "";
}

/** Mark the field's values on the upright axis. */
export function drawLevels(pen, scene, log, box) {
  const { level, marks } = colourScale(scene, log);
  for (const value of marks(box.height / 60)) {
    pen.fillRect(box.left - 4, height(box, level(value)) - 0.5, 4, 1);
    write(pen, label(value), box.left - 6, height(box, level(value)), "right");
  }
}

const height = (box, level) => box.bottom - BAND - (box.height - BAND - HEADROOM) * Math.max(level, 0);
