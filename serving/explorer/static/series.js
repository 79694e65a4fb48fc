// A population or a field along one coordinate at many times: x on a line, and otherwise the distance from the cells' first centre.

import { array, json, remembering } from "./api.js";
import { axesOf } from "./domain.js";
import { fetchCourse } from "./history.js";
import { modelOf, namesOf, ofCells, ofLayer, showsField } from "./models.js";
import { centre, evenTimes, inRuns, length, middle, rounded, roundedTo } from "./ranges.js";
import { rangesUntil } from "./reach.js";
import { worstOf } from "./verdict.js";

const STEPS = { profiles: { 1: 5, 2: 5, 3: 5 }, kymograph: { 1: 120, 2: 60, 3: 30 } }; // in time, by the dimension
const AT_ONCE = { 1: 16, 2: 8, 3: 4 }; // times in a request
const NODES = { 1: 600, 2: 160, 3: 120 };
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));

/** The scene of profiles or of a kymograph. Its `map` has a run of times for each node, and `now` the values at the state's time. */
export async function fetchSeries(state, signal) {
  const series = await seriesOf([ofLayer(state), state.of, state.kind], state, signal);
  const isReached = !series.refusal || state.t <= series.times.at(-1);
  const now = state.kind === "profiles" && isReached ? await read(state, series.line, [state.t], signal) : null;
  return { ...series, state, cores: [], now: now?.rows[0], assessment: worstOf([series.assessment, now?.assessment]) };
}

const seriesOf = remembering(async (_, state, signal) => {
  const { dim } = modelOf(state).problem;
  const { end, refusal, populations } = await fetchCourse(state, signal);
  if (!(end > 0)) throw refusal;
  const ranges = await rangesUntil(state, end, signal);
  const line = dim === 1 ? alongX(state, ranges[0]) : await alongRadius(state, ranges, populations, signal);
  const times = evenTimes(end, STEPS[state.kind][dim]);
  const parts = [];
  for (const some of inRuns(times, AT_ONCE[dim])) parts.push(await read(state, line, some, signal));
  const rows = parts.flatMap((part) => part.rows);
  const name = showsField(state) ? "chemical" : "density";
  return {
    name,
    label: namesOf(state).title,
    line,
    times,
    rows,
    refusal,
    map: Float64Array.from({ length: rows.length * NODES[dim] }, (_, at) => rows[at % rows.length][Math.floor(at / rows.length)]),
    assessment: worstOf(parts.map((part) => part.assessment)),
    source: { route: name, field: name, body: { ...ofLayer(state), t: times, ...line.places } },
  };
});

/** For each time, the mean at each node of the line. */
async function read(state, { places, counts }, times, signal) {
  const { values, assessment } = await array(showsField(state) ? "chemical" : "density", { ...ofLayer(state), t: times, ...places }, signal);
  let at = 0;
  const mean = (count) => values.subarray(at, (at += count)).reduce((sum, value) => sum + value, 0) / count;
  return { rows: times.map(() => counts.map(mean)), assessment };
}

function alongX(state, reach) {
  const [{ ends }] = axesOf(modelOf(state).problem);
  const range = rounded(ends && length(ends) < length(reach) ? ends : reach);
  const [lower, upper] = rounded([0, NODES[1] - 1].map((index) => centre(range, NODES[1], index)));
  return { name: "x", title: "x", range, counts: Array(NODES[1]).fill(1), places: { grid: { lower: [lower], upper: [upper], shape: [NODES[1]] } } };
}

/** Points on circles or spheres, less those beyond a wall. `counts` tells how many each radius keeps. */
async function alongRadius(state, ranges, populations, signal) {
  const axes = axesOf(modelOf(state).problem);
  const seeded = modelOf(state).cells.find((name) => !populations || populations[name][0] > 0);
  const mean = seeded ? (await json("summary", { ...ofCells(state, seeded), t: 0 }, signal)).mean : ranges.map(middle);
  const origin = mean.map((x, axis) => roundedTo(x, length(ranges[axis]), 3));
  const gaps = ranges.flatMap((range, axis) => (axes[axis].ends && length(axes[axis].ends) < length(range) ? axes[axis].ends : range).map((end) => Math.abs(end - origin[axis])));
  const range = rounded([0, Math.max(...gaps)]);
  const isInside = (point) => axes.every(({ kind, ends }, axis) => kind !== "walls" || (ends[0] <= point[axis] && point[axis] <= ends[1]));
  const shells = Array.from({ length: NODES[axes.length] }, (_, node) => {
    const radius = centre(range, NODES[axes.length], node);
    return directions(axes.length)
      .map((direction) => direction.map((share, axis) => roundedTo(origin[axis] + radius * share, range[1], 5)))
      .filter(isInside);
  });
  const title = `r from (${origin.join(", ")}), mean over directions`;
  return { name: "r", title, range, counts: shells.map((shell) => shell.length), places: { points: shells.flat() } };
}

/** Unit vectors spread evenly over a circle or, along a spiral, over a sphere. */
function directions(dim) {
  if (dim === 2) return Array.from({ length: 24 }, (_, k) => [Math.cos((k * Math.PI) / 12), Math.sin((k * Math.PI) / 12)]);
  return Array.from({ length: 32 }, (_, k) => {
    const z = centre([-1, 1], 32, k);
    return [Math.sqrt(1 - z * z) * Math.cos(k * GOLDEN_ANGLE), Math.sqrt(1 - z * z) * Math.sin(k * GOLDEN_ANGLE), z];
  });
}
