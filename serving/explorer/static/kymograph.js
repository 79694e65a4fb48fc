// Draws a series: as profiles at several times, or as a kymograph, in which time runs upwards.

import { area, coordinates, drawAcross, drawColourBar, drawTitle, drawUpright, inside, placing } from "./axes.js";
import { blank, write } from "./canvas.js";
import { colourScale, picture, timeColour } from "./colours.js";
import { drawLevels, trace } from "./curve.js";
import { length } from "./ranges.js";
import { label, short } from "./text.js";

const frameOf = ({ line, times }) => [line.range, [0, times.at(-1)]];

/** Returns the legend. */
export function drawSeries(canvas, scene, { log, t }) {
  const pen = blank(canvas);
  const box = area(canvas);
  const colours = colourScale(scene.now ? { ...scene, map: [...scene.map, ...scene.now] } : scene, log);
  const legend = scene.state.kind === "profiles" ? drawProfiles(pen, scene, colours, box) : drawKymograph(pen, scene, colours, box, t);
  drawAcross(pen, box, scene.line.range, scene.line.title);
  drawTitle(pen, box, scene.label, colours);
  return legend;
}

function drawProfiles(pen, scene, colours, box) {
  const { rows, times, now, line } = scene;
  const { toX } = placing(box, frameOf(scene));
  const ink = (k) => timeColour(k / (times.length - 1));
  const plot = { ...box, bottom: box.bottom - 6, height: box.height - 16 };
  inside(pen, box, colours.palette, () => {
    rows.forEach((row, k) => trace(pen, row, line.range, toX, plot, colours, ink(k), 1.5));
    if (now) trace(pen, now, line.range, toX, plot, colours, "#fff", 2.5);
  });
  drawLevels(pen, colours, plot);
  const spacing = Math.min(20, box.height / (times.length + 1));
  write(pen, "t", box.right + 26, box.top + 6, "left");
  times.forEach((t, k) => {
    const y = box.top + 6 + (k + 1) * spacing;
    write(pen, label(t), box.right + 26, y, "left");
    pen.save();
    pen.fillStyle = ink(k);
    pen.fillRect(box.right + 8, y - 2, 14, 4);
    pen.restore();
  });
  return now ? `The white curve is at t = ${short(scene.state.t, 6)}` : "";
}

function drawKymograph(pen, scene, colours, box, t) {
  const { rows, times } = scene;
  const [, span] = frameOf(scene);
  const { toY } = placing(box, frameOf(scene));
  const step = box.height / (times.length - 1); // Each row of pixels is centred on its time.
  inside(pen, box, colours.palette, () => {
    const image = picture(colours.palette, rows[0].length, rows.length, (node, k) => colours.level(rows[k][node]));
    pen.drawImage(image, box.left, box.top - step / 2, box.width, box.height + step);
    pen.fillStyle = "#5ce4ff";
    pen.fillRect(box.left, toY(t) - 1, box.width, 2);
  });
  drawUpright(pen, box, span, "t");
  drawColourBar(pen, colours, box);
  return "The blue line marks the time. Click to move it";
}

/** The time at a point of a kymograph, or null outside it. */
export function timeUnder(canvas, scene, x, y) {
  const frame = frameOf(scene);
  const at = coordinates(canvas, frame, x, y);
  const isInside = at.every((value, k) => frame[k][0] <= value && value <= frame[k][1]);
  return scene.state.kind === "kymograph" && isInside ? at[1] : null;
}

/** The place, the time and the value under a point of the canvas, in words. */
export function probeSeries(canvas, scene, x, y) {
  const { line, rows, times, now, state } = scene;
  const [place] = coordinates(canvas, frameOf(scene), x, y);
  const t = timeUnder(canvas, scene, x, y);
  const k = Math.round((t / times.at(-1)) * (times.length - 1));
  const [row, time] = t === null ? [now, state.t] : [rows[k], times[k]];
  const value = row?.[Math.floor((row.length * (place - line.range[0])) / length(line.range))];
  return Number.isFinite(value) ? `${line.name} = ${short(place, 4)}, t = ${short(time, 4)}: ${short(value)}` : "";
}
