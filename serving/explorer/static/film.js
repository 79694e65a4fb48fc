// The paths of some cells from the first time to the last, which the page replays.

import { array, remembering } from "./api.js";
import { short } from "./text.js";

const CELLS = 400;
const STEPS = 100;
const TRAIL = 10; // steps, at most

/** Short numbers, since people read them in the copied code. */
export const evenTimes = (end, steps, begin = 0) =>
  Array.from({ length: steps + 1 }, (_, k) => (k < steps ? Number(short(begin + (k / steps) * (end - begin), 6)) : end));

export const fetchFilm = remembering(async ({ model, parameters }, { dim, final_time }, signal) => {
  const body = { model, parameters, n: CELLS, seed: 0, times: evenTimes(final_time, STEPS) };
  const { values, assessment } = await array("paths", body, signal);
  const frames = body.times.map((_, k) => values.subarray(k * CELLS * dim, (k + 1) * CELLS * dim));
  const moves = Array.from({ length: CELLS }, (_, cell) => frames[1][cell * dim + 1] - frames[0][cell * dim + 1]);
  const stride = Math.hypot(...moves) / Math.sqrt(CELLS); // a typical step along y
  return { frames, step: final_time / STEPS, stride, assessment, source: { route: "paths", field: "paths", body } };
});

/** Where the cells are at time t. */
export function positions({ frames, step }, t) {
  const before = Math.min(Math.floor(t / step), STEPS - 1);
  return frames[before].map((x, index) => x + (t / step - before) * (frames[before + 1][index] - x));
}

/** Where they were shortly before, for no more than so many steps. */
export function trail({ frames, step }, t, most) {
  const next = Math.ceil(t / step);
  return frames.slice(Math.max(0, next - Math.min(TRAIL, Math.floor(most))), next);
}
