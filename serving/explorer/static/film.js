// The paths of some cells from the first time to the last, which the page replays.

import { array, remembering } from "./api.js";

const CELLS = 400;
const STEPS = 100;
const TRAIL = 10; // steps

export const evenTimes = (end, steps) => Array.from({ length: steps + 1 }, (_, k) => (k / steps) * end);

export const fetchFilm = remembering(async ({ model, parameters }, { dim, final_time }, signal) => {
  const { values } = await array("paths", { model, parameters, times: evenTimes(final_time, STEPS), n: CELLS, seed: 0 }, signal);
  const frames = Array.from({ length: STEPS + 1 }, (_, k) => values.subarray(k * CELLS * dim, (k + 1) * CELLS * dim));
  return { frames, step: final_time / STEPS };
});

/** Where the cells are at time t. */
export function positions({ frames, step }, t) {
  const before = Math.min(Math.floor(t / step), STEPS - 1);
  return frames[before].map((x, index) => x + (t / step - before) * (frames[before + 1][index] - x));
}

/** Where they were shortly before. */
export function trail({ frames, step }, t) {
  const next = Math.ceil(t / step);
  return frames.slice(Math.max(0, next - TRAIL), next);
}
