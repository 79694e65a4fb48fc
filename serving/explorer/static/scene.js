// What the map shows for one state: a field in a rectangle of pixels, and cells.

import { array, json, remembering } from "./api.js";
import { axesOf } from "./domain.js";
import { short } from "./text.js";

export const AXES = ["x", "y", "z"];
const PARTICLES = 2000;
const FOLLOWING = 4; // the magnification at which a core is first followed
const PIXELS = { 1: { rough: 301, fine: 1201 }, 2: { rough: 24_000, fine: 128_000 }, 3: { rough: 2_400, fine: 14_000 } };

const query = ({ model, t, parameters }) => ({ model, t, parameters });
export const sampleQuery = (state) => ({ ...query(state), n: PARTICLES, seed: 0 });

/** Fetch the scene for a map of the given width-to-height ratio. `detail` is "rough" or "fine". */
export async function fetchScene(state, problem, aspect, detail, signal) {
  const { dim } = problem;
  const axes = axesOf(problem);
  const along = dim === 3 ? AXES.indexOf(state.along) : null;
  const plane = [...axes.keys()].filter((axis) => axis !== along);
  const [reach, particles, peak] = await Promise.all([
    reachOf(query({ ...state, t: [0, problem.final_time] }), dim, signal),
    array("sample", sampleQuery(state), signal),
    state.follow ? peakOf(query(state), signal) : null,
  ]);
  const ranges = plane.map((axis) => inView(axes[axis], reach[axis]));
  // A line has one row of pixels. Its second range is only there for the gestures.
  const home = dim === 1 ? [ranges[0], [0, 1]] : framed(ranges, aspect);
  const view = peak ? [peak[plane[0]], peak[plane[1]] ?? 0.5, state.view?.[2] ?? FOLLOWING] : state.view;
  const frame = zoomed(home, view).map(rounded);
  const odd = (ratio) => 2 * Math.ceil(Math.sqrt(PIXELS[dim][detail] * ratio) / 2) + 1;
  const shape = dim === 1 ? [PIXELS[1][detail], 1] : [aspect, 1 / aspect].map(odd);
  const scene = { state, dim, axes, along, plane, home, view, frame, shape, particles: particles.values, assessment: particles.assessment };
  scene.isImposed = Boolean(problem.chemical?.imposed);
  return { ...scene, ...(await (state.chemical ? chemical : density)(scene, signal)) };
}

/** The mean over each pixel, so that a core narrower than a pixel keeps its mass. */
async function density(scene, signal) {
  const { state, frame, shape } = scene;
  const [low, high] = scene.along === null ? [] : extent(scene.particles, scene.dim, scene.along, 0);
  const sight = scene.axes[scene.along]?.ends ?? [2 * low - high, 2 * high - low];
  const body = { ...query(state), bins: box(scene, frame, sight) };
  const { values: mass } = await array("histogram", body, signal);
  const area = scene.plane.reduce((product, _, k) => (product * length(frame[k])) / shape[k], 1);
  const map = Float64Array.from(mass, (value) => value / area);
  const label = scene.along === null ? "density ρ" : `∫ ρ d${state.along}`;
  return { name: "density", label, map, area, source: { route: "histogram", field: "mass", body } };
}

/** The value at each pixel's centre. In 3D its integral along a line need not converge, so this is a slice. */
async function chemical(scene, signal) {
  const { state, frame, shape } = scene;
  const depth = scene.along === null ? null : sliceAt(scene);
  const centres = scene.plane.map((_, k) => [0, shape[k] - 1].map((index) => centre(frame[k], shape[k], index)));
  const body = { ...query(state), grid: box(scene, centres.map(rounded), [depth, depth]) };
  const { values: map } = await array("chemical", body, signal);
  const [word, symbol] = scene.isImposed ? ["signal", "s"] : ["chemical", "c"];
  const label = depth === null ? `${word} ${symbol}` : `${symbol} at ${state.along} = ${short(depth)}`;
  return { name: "chemical", label, map, depth, source: { route: "chemical", field: "chemical", body } };
}

/** A round number near the cells' median along the line of sight, inside any walls. */
function sliceAt({ particles, dim, along, axes }) {
  const [low, high] = axes[along].ends ?? [-Infinity, Infinity];
  return Math.min(high, Math.max(low, Number(extent(particles, dim, along, 0.5)[0].toFixed(1))));
}

/** A box of the service's, from two ranges in the map's plane and one, undivided, along the line of sight. */
function box({ shape, along, dim }, ranges, sight) {
  const all = (inPlane, other) => (along === null ? inPlane.slice(0, dim) : inPlane.toSpliced(along, 0, other));
  return { lower: all(ranges, sight).map(([low]) => low), upper: all(ranges, sight).map(([, high]) => high), shape: all(shape, 1) };
}

export const length = ([low, high]) => high - low;
export const middle = ([low, high]) => (low + high) / 2;
export const centre = (range, count, index) => range[0] + ((index + 0.5) * length(range)) / count;
const around = (at, size) => [at - size / 2, at + size / 2];

/** The ends to about a millionth of the range, since people read them in the copied code. */
const rounded = (range) => range.map((end) => Number(end.toFixed(Math.max(0, 6 - Math.floor(Math.log10(length(range)))))));

/** The two ranges that a view shows. It is null, or the coordinates of its centre and its magnification. */
export const zoomed = (home, view) => (view ? home.map((range, k) => around(view[k], length(range) / view[2])) : home);

/** All of a bounded axis, with its ends in sight, unless the cells keep to a small part of it. */
const inView = ({ ends }, reach) => (ends && length(ends) < 4 * length(reach) ? around(middle(ends), 1.04 * length(ends)) : reach);

/** Both axes get one scale, unless the flow has drawn the cells out so far that they would be a line. */
function framed([across, up], aspect) {
  const width = Math.max(length(across), length(up) * aspect);
  return [around(middle(across), width), around(middle(up), Math.min(width / aspect, 2.5 * length(up)))];
}

/** Along each axis, a range that holds the cells at the first and the last time, and so stands still during play. */
const reachOf = remembering(async (ends, dim, signal) => {
  const { values } = await array("sample", { ...ends, n: 500, seed: 0 }, signal);
  const ranges = Array.from({ length: dim }, (_, axis) => extent(values, dim, axis, 0.002));
  return ranges.map((range) => around(middle(range), 1.28 * length(range)));
});

const peakOf = remembering(async (body, signal) => (await json("summary", body, signal)).peak_position);

/** The range of the cells along an axis, without a share of them at either end. */
function extent(cells, dim, axis, share) {
  const sorted = cells.filter((_, index) => index % dim === axis).sort();
  const skipped = Math.floor(share * sorted.length);
  return [sorted.at(skipped), sorted.at(-1 - skipped)];
}
