// From a scene's values to colours.

import { ticks } from "./canvas.js";

const DARK = 0.05; // of the peak, below which linear colours show next to nothing
const UNSEEN = 1 / 3; // of the mass, which may be that dark before automatic colours turn logarithmic
const SHARP = 1000; // They also do for a peak this many times the mean, which leaves a black field.
const PALETTES = {
  density: ramp([[8, 6, 28], [48, 18, 98], [116, 32, 128], [186, 56, 118], [243, 104, 92], [254, 178, 122], [252, 248, 196]]),
  chemical: ramp([[6, 16, 26], [14, 52, 62], [20, 90, 74], [62, 126, 66], [140, 158, 56], [222, 192, 84], [252, 240, 190]]),
};
const TIMES = ramp([[110, 130, 255], [40, 200, 220], [120, 215, 100], [250, 200, 60], [255, 105, 90]]);

/** For a share of the whole time. These show on the pictures' dark ground and on the page. */
export const timeColour = (share) => `rgb(${TIMES[Math.round(255 * share)].slice(0, 3)})`;

function ramp(stops) {
  return Array.from({ length: 256 }, (_, level) => {
    const position = (level / 255) * (stops.length - 1);
    const below = Math.min(Math.floor(position), stops.length - 2);
    return [...stops[below].map((low, channel) => low + (position - below) * (stops[below + 1][channel] - low)), 255];
  });
}

/** The scene's scale: `level` takes a value to 0..1, and `marks` gives values to label. `log` is null for automatic. */
export function colourScale({ name, map }, log) {
  let [least, peak, sum] = [Infinity, -Infinity, 0];
  const known = map.filter(Number.isFinite); // There is no chemical beyond a wall.
  for (const value of known.length ? known : [0]) [least, peak, sum] = [Math.min(least, value), Math.max(peak, value), sum + value];
  const low = name === "density" ? 0 : least; // Without decay, the chemical in 2D has either sign.
  // An even field, or one of zeros, is drawn on a scale of its own size.
  const high = peak - low > 1e-6 * Math.abs(low) ? peak : low + (Math.abs(low) || 1);
  const mean = sum / map.length || high;
  const palette = PALETTES[name];
  const unseen = map.reduce((dark, value) => dark + (value < DARK * peak ? value : 0), 0);
  if (name !== "density" || !(log ?? (unseen > UNSEEN * sum || peak > SHARP * mean))) {
    return { palette, level: (value) => (value - low) / (high - low), marks: (count) => ticks(low, high, count) };
  }
  const decades = Math.max(4, Math.log10(high / mean) + 2.5); // down to well below the halo around a core
  const powers = Array.from({ length: Math.floor(decades) }, (_, k) => 10 ** (Math.floor(Math.log10(high)) - k));
  const marks = (count) => powers.filter((_, k) => k % Math.ceil(decades / (2 * count)) === 0);
  return { palette, level: (value) => 1 + Math.log10(value / high) / decades, marks, log: true };
}

/** An image whose pixel in column i and row j from the bottom has the colour of `level(i, j)`. */
export function picture(palette, columns, rows, level) {
  const image = new ImageData(columns, rows);
  for (let i = 0; i < columns; i++) {
    for (let j = 0; j < rows; j++) {
      image.data.set(palette[Math.round(255 * Math.min(1, Math.max(0, level(i, j) || 0)))], 4 * ((rows - 1 - j) * columns + i));
    }
  }
  const canvas = new OffscreenCanvas(columns, rows);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}
