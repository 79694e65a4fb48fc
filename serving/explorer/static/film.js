// The paths of some cells from the first time to the last, which the page replays.

import { array, remembering } from "./api.js";
import { axesOf, nearest } from "./domain.js";
import { evenTimes } from "./ranges.js";

const CELLS = 400;
const STEPS = 100;
const TRAIL = 10; // steps, at most

export const fetchFilm = remembering(async (asked, problem, signal) => {
  const { dim, final_time } = problem;
  const axes = axesOf(problem);
  const body = { ...asked, n: CELLS, seed: 0, times: evenTimes(final_time, STEPS) };
  const { values, assessment } = await array("paths", body, signal);
  const frames = body.times.map((_, k) => values.subarray(k * CELLS * dim, (k + 1) * CELLS * dim));
  const across = Math.min(1, dim - 1);
  const move = (cell) => nearest(axes[across], frames[1][cell * dim + across] - frames[0][cell * dim + across]);
  const stride = Math.hypot(...Array.from({ length: CELLS }, (_, cell) => move(cell))) / Math.sqrt(CELLS); // a typical step along y
  return { frames, axes, step: final_time / STEPS, stride, assessment, source: { route: "paths", field: "paths", body } };
});

/** Where the cells are at time t. */
export function positions({ frames, axes, step }, t) {
  const before = Math.min(Math.floor(t / step), STEPS - 1);
  const move = (x, index) => nearest(axes[index % axes.length], frames[before + 1][index] - x);
  return frames[before].map((x, index) => x + (t / step - before) * move(x, index));
}

/** Where they were shortly before, for no more than so many steps. */
export function trail({ frames, step }, t, most) {
  const next = Math.ceil(t / step);
  return frames.slice(Math.max(0, next - Math.min(TRAIL, Math.floor(most))), next);
}
