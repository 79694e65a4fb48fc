// Draws a scene on a canvas: the density map, particles, axes and a colour bar.

import { AXES } from "./scene.js";

const MARGIN = { left: 44, right: 70, top: 22, bottom: 38 };
const DECADES = 6; // spanned by logarithmic colours
const STOPS = [[8, 6, 28], [48, 18, 98], [116, 32, 128], [186, 56, 118], [243, 104, 92], [254, 178, 122], [252, 248, 196]];
const COLOURS = Array.from({ length: 256 }, (_, level) => {
  const position = (level / 255) * (STOPS.length - 1);
  const below = Math.min(Math.floor(position), STOPS.length - 2);
  return [...STOPS[below].map((low, channel) => low + (position - below) * (STOPS[below + 1][channel] - low)), 255];
});

export const short = (value, digits = 3) => String(Number(value.toPrecision(digits)));

const label = (value) => (short(value).length > 5 ? Number(short(value)).toExponential().replace("+", "") : short(value));

/** The rectangle inside the axes, in CSS pixels. */
export function area(canvas) {
  const width = Math.max(40, canvas.clientWidth - MARGIN.left - MARGIN.right);
  const height = Math.max(40, canvas.clientHeight - MARGIN.top - MARGIN.bottom);
  return { left: MARGIN.left, top: MARGIN.top, right: MARGIN.left + width, bottom: MARGIN.top + height, width, height };
}

export function draw(canvas, scene, { particles, log }) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";

  const box = area(canvas);
  const { lower, upper, shape } = scene.grid;
  const share = (axis, value) => (value - lower[axis]) / (upper[axis] - lower[axis]);
  const toX = (value) => box.left + box.width * share(scene.across, value);
  const toY = (value) => box.bottom - box.height * share(scene.up, value);
  const peak = scene.map.reduce((a, b) => Math.max(a, b), 1e-30);
  const level = log ? (value) => 1 + Math.log10(value / peak) / DECADES : (value) => value / peak;

  pen.save();
  pen.beginPath();
  pen.rect(box.left, box.top, box.width, box.height);
  pen.clip();
  const [columns, rows] = [shape[scene.across], shape[scene.up]];
  const [cellX, cellY] = [box.width / (columns - 1), box.height / (rows - 1)]; // A node is the centre of its pixel.
  const map = picture(columns, rows, (i, j) => level(scene.map[i * rows + j]));
  pen.drawImage(map, box.left - cellX / 2, box.top - cellY / 2, box.width + cellX, box.height + cellY);
  if (particles) {
    const radius = Math.min(1.15, box.width / 300);
    const crowds = new Map();
    for (let at = 0; at < scene.particles.length; at += scene.dim) {
      const [x, y] = [scene.particles[at + scene.across], scene.particles[at + scene.up]];
      const pixel = `${Math.round(toX(x) / 2)} ${Math.round(toY(y) / 2)}`;
      crowds.set(pixel, (crowds.get(pixel) ?? 0) + 1);
      // Dark dots show on bright colours, but a pile of them would hide a collapsed core.
      const dark = crowds.get(pixel) < 4 && level(valueAt(scene, share(scene.across, x), share(scene.up, y))) > 0.5;
      pen.fillStyle = dark ? "rgb(30 12 70 / 0.6)" : "rgb(255 255 255 / 0.75)";
      pen.beginPath();
      pen.arc(toX(x), toY(y), radius, 0, 2 * Math.PI);
      pen.fill();
    }
  }
  pen.restore();

  pen.fillStyle = getComputedStyle(canvas).getPropertyValue("--soft");
  const write = (text, x, y, align) => {
    [pen.textAlign, pen.textBaseline] = [align, "middle"];
    pen.fillText(text.replace(/^-/, "−"), x, y);
  };
  for (const value of ticks(lower[scene.across], upper[scene.across], box.width / 80)) {
    pen.fillRect(toX(value) - 0.5, box.bottom, 1, 4);
    write(short(value, 6), toX(value), box.bottom + 14, "center");
  }
  for (const value of ticks(lower[scene.up], upper[scene.up], box.height / 60)) {
    pen.fillRect(box.left - 4, toY(value) - 0.5, 4, 1);
    write(short(value, 6), box.left - 8, toY(value), "right");
  }
  write(AXES[scene.across], box.left + box.width / 2, box.bottom + 30, "center");
  write(AXES[scene.up], 2, box.top + box.height / 2, "left");

  pen.drawImage(picture(1, 256, (_, j) => j / 255), box.right + 12, box.top, 12, box.height);
  const powers = Array.from({ length: DECADES }, (_, k) => 10 ** (Math.floor(Math.log10(peak)) - k));
  for (const value of log ? powers : ticks(0, peak, box.height / 60)) {
    const y = box.bottom - box.height * level(value);
    pen.fillRect(box.right + 24, y - 0.5, 4, 1);
    write(label(value), box.right + 31, y, "left");
  }
  write(scene.label, box.right + 12, 8, "left");
}

/** The position and the value under a point of the canvas, in words. */
export function probe(canvas, scene, x, y) {
  const box = area(canvas);
  const { lower, upper } = scene.grid;
  const shares = [(x - box.left) / box.width, (box.bottom - y) / box.height];
  if (shares.some((share) => share < 0 || share > 1)) return "";
  const position = [scene.across, scene.up].map(
    (axis, k) => `${AXES[axis]} = ${short(lower[axis] + shares[k] * (upper[axis] - lower[axis]))}`,
  );
  return `${position.join(", ")}: ${short(valueAt(scene, ...shares))}`;
}

/** The map's value at the node nearest to a place, given as shares of its width and height. */
function valueAt({ map, grid: { shape }, across, up }, x, y) {
  return map[Math.round(x * (shape[across] - 1)) * shape[up] + Math.round(y * (shape[up] - 1))];
}

/** An image whose pixel in column i and row j from the bottom has the colour of `level(i, j)`, from 0 to 1. */
function picture(columns, rows, level) {
  const image = new ImageData(columns, rows);
  for (let i = 0; i < columns; i++) {
    for (let j = 0; j < rows; j++) {
      const colour = COLOURS[Math.round(255 * Math.min(1, Math.max(0, level(i, j))))];
      image.data.set(colour, 4 * ((rows - 1 - j) * columns + i));
    }
  }
  const canvas = new OffscreenCanvas(columns, rows);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** About `count` round numbers from `low` to `high`. */
function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 4);
  const step = [1, 2, 5, 10].map((k) => k * 10 ** Math.floor(Math.log10(rough))).find((size) => size >= 0.8 * rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}
