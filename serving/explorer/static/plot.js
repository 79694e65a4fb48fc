// Draws a scene on a canvas: the map, the cells, axes and a colour bar.

import { blank, ticks, write } from "./canvas.js";
import { drawCells } from "./cells.js";
import { colourScale, picture } from "./colours.js";
import { drawCurve, drawLevels } from "./curve.js";
import { drawDomain } from "./domain.js";
import { AXES, centre, length, zoomed } from "./scene.js";
import { label, short } from "./text.js";

const MARGIN = { left: 48, right: 70, top: 22, bottom: 38 };
const LABEL_SPACING = 90; // along an axis, for labels that run along it

/** The rectangle inside the axes, in CSS pixels. */
export function area(canvas) {
  const width = Math.max(40, canvas.clientWidth - MARGIN.left - MARGIN.right);
  const height = Math.max(40, canvas.clientHeight - MARGIN.top - MARGIN.bottom);
  return { left: MARGIN.left, top: MARGIN.top, right: MARGIN.left + width, bottom: MARGIN.top + height, width, height };
}

/** The coordinates at a point of the canvas, when it shows `frame`. */
export function coordinates(canvas, frame, x, y) {
  const box = area(canvas);
  return [(x - box.left) / box.width, (box.bottom - y) / box.height].map((share, k) => frame[k][0] + share * length(frame[k]));
}

/** Draw the scene in the state's view, which may have moved on since it was fetched. Returns the cells' legend. */
export function draw(canvas, scene, { view, log }) {
  const pen = blank(canvas);
  const box = area(canvas);
  const frame = zoomed(scene.home, view);
  const toX = (value) => box.left + (box.width * (value - frame[0][0])) / length(frame[0]);
  const toY = (value) => box.bottom - (box.height * (value - frame[1][0])) / length(frame[1]);
  const place = ([x, y]) => [toX(x), toY(y)];
  const colours = colourScale(scene, log);

  pen.save();
  pen.beginPath();
  pen.rect(box.left, box.top, box.width, box.height);
  pen.clip();
  pen.fillStyle = `rgb(${colours.palette[0].slice(0, 3)})`;
  pen.fill();
  const legend = scene.dim === 1 ? drawCurve(pen, scene, log, box, toX) : drawMap(pen, scene, colours, box, place);
  drawDomain(pen, scene, frame, place, "#fff");
  pen.restore();

  drawAcross(pen, box, frame[0], toX);
  write(pen, AXES[scene.plane[0]], box.left + box.width / 2, box.bottom + 30, "center");
  if (scene.dim === 1) {
    drawLevels(pen, scene, log, box);
  } else {
    drawUpright(pen, box, frame[1], toY);
    write(pen, AXES[scene.plane[1]], box.left, 8, "center");
    drawColourBar(pen, colours, box);
  }
  write(pen, `${scene.label}${colours.log ? ", logarithmic" : ""}`, canvas.clientWidth - 4, 8, "right");
  return legend;
}

function drawMap(pen, scene, { palette, level, marks }, box, place) {
  const [[left, bottom], [right, top]] = [0, 1].map((end) => place(scene.frame.map((range) => range[end])));
  const map = picture(palette, ...scene.shape, (i, j) => level(scene.map[i * scene.shape[1] + j]));
  pen.drawImage(map, left, top, right - left, bottom - top);
  if (scene.name === "chemical") drawContours(pen, scene, marks(10), place);
  const legend = scene.state.particles ? drawCells(pen, scene, box.width * box.height, place) : "";
  for (const core of scene.cores) drawCore(pen, ...place(core.at), core, palette);
  return legend;
}

function drawColourBar(pen, { palette, level, marks }, box) {
  pen.drawImage(picture(palette, 1, 256, (_, j) => j / 255), box.right + 10, box.top, 12, box.height);
  for (const value of marks(box.height / 60)) {
    const y = box.bottom - box.height * level(value);
    pen.fillRect(box.right + 22, y - 0.5, 4, 1);
    write(pen, label(value), box.right + 28, y, "left");
  }
}

const text = (value) => short(value, 12); // all the digits of a round number, however close the view

function drawAcross(pen, box, range, toX) {
  for (const value of ticks(...range, box.width / LABEL_SPACING)) {
    pen.fillRect(toX(value) - 0.5, box.bottom, 1, 4);
    write(pen, text(value), toX(value), box.bottom + 14, "center");
  }
}

/** Labels too long for the margin are turned to run along the axis. */
function drawUpright(pen, box, range, toY) {
  const upright = ticks(...range, box.height / 60);
  const fit = upright.every((value) => pen.measureText(`−${text(Math.abs(value))}`).width <= box.left - 6);
  for (const value of fit ? upright : ticks(...range, box.height / LABEL_SPACING)) {
    pen.fillRect(box.left - 4, toY(value) - 0.5, 4, 1);
    pen.save();
    pen.translate(box.left - (fit ? 6 : 16), toY(value));
    if (!fit) pen.rotate(-Math.PI / 2);
    write(pen, text(value), 0, 0, fit ? "right" : "center");
    pen.restore();
  }
}

function drawCore(pen, x, y, { radius, share }, palette) {
  [pen.strokeStyle, pen.fillStyle] = ["#fff", `rgb(${palette.at(-1).slice(0, 3)})`];
  pen.beginPath();
  pen.arc(x, y, 2.5, 0, 2 * Math.PI);
  pen.fill();
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.stroke();
  const text = `${short(100 * share, 2)}% of the mass`;
  const width = pen.measureText(text).width + 10;
  pen.fillStyle = "#000b";
  pen.fillRect(x - width / 2, y - radius - 24, width, 18);
  pen.fillStyle = "#fff";
  write(pen, text, x, y - radius - 14.5, "center");
}

/** In each square of four pixels, join the places on its sides where the map passes a level. */
function drawContours(pen, { map, frame, shape: [columns, rows] }, levels, place) {
  const sides = [[0, 0, 1, 0], [1, 0, 1, 1], [1, 1, 0, 1], [0, 1, 0, 0]];
  pen.beginPath();
  for (const level of levels) {
    const above = map.map((value) => value > level);
    for (let at = 0; at < (columns - 1) * rows; at++) {
      const [i, j] = [Math.floor(at / rows), at % rows];
      if (j === rows - 1 || (above[at] + above[at + 1] + above[at + rows] + above[at + rows + 1]) % 4 === 0) continue;
      const crossings = sides.flatMap(([a, b, c, d]) => {
        const [from, to] = [map[at + a * rows + b], map[at + c * rows + d]];
        const share = (level - from) / (to - from);
        const [x, y] = [centre(frame[0], columns, i + a + share * (c - a)), centre(frame[1], rows, j + b + share * (d - b))];
        return from > level === to > level || Number.isNaN(share) ? [] : [place([x, y])];
      });
      crossings.forEach((point, k) => (k % 2 ? pen.lineTo(...point) : pen.moveTo(...point)));
    }
  }
  pen.strokeStyle = "#fff5";
  pen.stroke();
}

/** The position and the value under a point of the canvas, in words. */
export function probe(canvas, scene, view, x, y) {
  const at = coordinates(canvas, zoomed(scene.home, view), x, y).slice(0, scene.dim);
  const [i, j = 0] = at.map((value, k) => Math.floor((scene.shape[k] * (value - scene.frame[k][0])) / length(scene.frame[k])));
  if (i < 0 || j < 0 || i >= scene.shape[0] || j >= scene.shape[1]) return "";
  const digits = Math.max(0, 3 - Math.floor(Math.log10(length(scene.frame[at.length - 1]))));
  const position = at.map((value, k) => `${AXES[scene.plane[k]]} = ${value.toFixed(digits)}`);
  const value = scene.map[i * scene.shape[1] + j];
  return `${position.join(", ")}: ${Number.isNaN(value) ? "beyond the wall" : short(value)}`;
}
