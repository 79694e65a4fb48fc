// The frame of the large picture: its rectangle, its axes and its colour bar.

import { ticks, write } from "./canvas.js";
import { picture } from "./colours.js";
import { length } from "./ranges.js";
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

/** The opposite: from each coordinate to its place on the canvas. */
export const placing = (box, [across, up]) => ({
  toX: (value) => box.left + (box.width * (value - across[0])) / length(across),
  toY: (value) => box.bottom - (box.height * (value - up[0])) / length(up),
});

/** Call `paint` to draw on a dark ground, within the rectangle. */
export function inside(pen, box, palette, paint) {
  pen.save();
  pen.beginPath();
  pen.rect(box.left, box.top, box.width, box.height);
  pen.clip();
  pen.fillStyle = `rgb(${palette[0].slice(0, 3)})`;
  pen.fill();
  const result = paint();
  pen.restore();
  return result;
}

export function drawTitle(pen, box, title, { log }) {
  write(pen, `${title}${log ? ", logarithmic" : ""}`, box.right + MARGIN.right - 4, 8, "right");
}

export function drawColourBar(pen, { palette, level, marks }, box) {
  pen.drawImage(picture(palette, 1, 256, (_, j) => j / 255), box.right + 10, box.top, 12, box.height);
  for (const value of marks(box.height / 60)) {
    const y = box.bottom - box.height * level(value);
    pen.fillRect(box.right + 22, y - 0.5, 4, 1);
    write(pen, label(value), box.right + 28, y, "left");
  }
}

const text = (value) => short(value, 12); // all the digits of a round number, however close the view

export function drawAcross(pen, box, range, title) {
  const { toX } = placing(box, [range]);
  write(pen, title, box.left + box.width / 2, box.bottom + 30, "center");
  for (const value of ticks(...range, box.width / LABEL_SPACING)) {
    pen.fillRect(toX(value) - 0.5, box.bottom, 1, 4);
    write(pen, text(value), toX(value), box.bottom + 14, "center");
  }
}

/** Labels too long for the margin are turned to run along the axis. */
export function drawUpright(pen, box, range, title) {
  const { toY } = placing(box, [null, range]);
  write(pen, title, box.left, 8, "center");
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
