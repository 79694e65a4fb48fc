// How far the cells reach along each axis, which sets what a picture frames.

import { array, remembering } from "./api.js";
import { axesOf } from "./domain.js";
import { isSolved, modelOf, ofCells, physics } from "./models.js";
import { around, length, middle } from "./ranges.js";

const SCOUTS = 500;
const ROOM = 1.28; // times the cells' extent

/** For each axis, the range to show at the state's time. It stands still during play, as far as it can. */
export async function rangesOf(state, signal) {
  if (!isSolved(state)) return rangesUntil(state, modelOf(state).problem.final_time, signal);
  // The solver may take long to get to the final time, or never do so. Its ranges grow with the times that are shown.
  const known = await seenBy(physics(state), state, signal);
  const now = await extents(state, [state.t], signal);
  now.forEach((extent, axis) => {
    const [low, high] = known[axis] ?? [Infinity, -Infinity];
    if (extent && (extent[0] < low || extent[1] > high)) known[axis] = joined([widened(extent), known[axis]]);
  });
  return framed(state, known);
}

const seenBy = remembering(async (_, state, signal) => (await extents(state, [0], signal)).map(widened));

/** For each axis, a range that holds the cells at the start and at the time `end`. */
export const rangesUntil = (state, end, signal) => until([physics(state), end], state, signal);

const until = remembering(async ([, end], state, signal) => framed(state, (await extents(state, [0, end], signal)).map(widened)));

/** The extent of all populations along each axis. There is none without cells, and a solver's closed box needs none. */
async function extents(state, times, signal) {
  const { problem, cells } = modelOf(state);
  const axes = axesOf(problem);
  const samples = [];
  const rough = isSolved(state) ? {} : { tolerance: 1 }; // A frame is no answer, so it need not wait for the solver.
  for (const name of isSolved(state) && axes.every(({ ends }) => ends) ? [] : cells) {
    for (const t of times) samples.push(await sample({ ...ofCells(state, name), ...rough, t, n: SCOUTS, seed: 0 }, signal));
  }
  return axes.map((_, axis) => joined(samples.map((drawn) => extent(drawn, axes.length, axis, 0.002))));
}

/** The flat coordinates of some cells. A population may have none, as yet or any more. */
export async function sample(body, signal) {
  try {
    return (await array("sample", body, signal)).values;
  } catch (error) {
    if (error.status === 400 && (await array("population", { ...body, n: undefined, seed: undefined }, signal)).values[0] <= 0) return [];
    throw error;
  }
}

/** All of a bounded axis, with its ends in sight, unless a network's cells keep to a small part of it. */
function framed(state, reach) {
  const { problem, grid } = modelOf(state);
  return axesOf(problem).map(({ ends }, axis) => {
    const isWhole = ends && (isSolved(state) || length(ends) < 4 * length(reach[axis]));
    return isWhole ? around(middle(ends), 1.04 * length(ends)) : (reach[axis] ?? [grid.lower[axis], grid.upper[axis]]);
  });
}

const widened = (range) => range && around(middle(range), ROOM * length(range));

function joined(ranges) {
  const ends = ranges.filter(Boolean).flat();
  return ends.length ? [Math.min(...ends), Math.max(...ends)] : null;
}

/** The range of the cells along an axis, without a share of them at either end. */
export function extent(cells, dim, axis, share) {
  const sorted = cells.filter((_, index) => index % dim === axis).sort();
  const skipped = Math.floor(share * sorted.length);
  return sorted.length ? [sorted.at(skipped), sorted.at(-1 - skipped)] : null;
}
