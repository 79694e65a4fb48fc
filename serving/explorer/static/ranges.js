// Ranges of a coordinate or of the time, each as [low, high].

import { short } from "./text.js";

export const AXES = ["x", "y", "z"];

export const length = ([low, high]) => high - low;
export const middle = ([low, high]) => (low + high) / 2;
export const around = (at, size) => [at - size / 2, at + size / 2];

/** The middle of one of `count` equal parts. */
export const centre = (range, count, index) => range[0] + ((index + 0.5) * length(range)) / count;

/** A value to so many digits of a `size`, since people read it in labels and in the copied code. */
export const roundedTo = (value, size, digits) => Number(value.toFixed(Math.min(100, Math.max(0, digits - Math.floor(Math.log10(size))))));
export const rounded = (range) => range.map((end) => roundedTo(end, length(range), 6));

/** The two ranges that a view shows. It is null, or the coordinates of its centre and its magnification. */
export const zoomed = (home, view) => (view ? home.map((range, k) => around(view[k], length(range) / view[2])) : home);

export const evenTimes = (end, steps, begin = 0) =>
  Array.from({ length: steps + 1 }, (_, k) => (k < steps ? Number(short(begin + (k / steps) * (end - begin), 6)) : end));

/** A list in runs of `size`. */
export const inRuns = (list, size) => Array.from({ length: Math.ceil(list.length / size) }, (_, k) => list.slice(k * size, (k + 1) * size));
