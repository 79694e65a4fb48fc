// What the map shows for one state: a population or a field in a rectangle of pixels, and cells.

import { array, json, remembering } from "./api.js";
import { cores } from "./cores.js";
import { axesOf } from "./domain.js";
import { fetchFilm } from "./film.js";
import { modelOf, namesOf, ofCells, ofLayer, showsField } from "./models.js";
import { AXES, around, centre, length, middle, rounded, roundedTo, zoomed } from "./ranges.js";
import { extent, rangesOf, sample } from "./reach.js";
import { short } from "./text.js";

const PARTICLES = 2000;
const FOLLOWING = 4; // the magnification at which a core is first followed
const PIXELS = { 1: { rough: 301, fine: 1201 }, 2: { rough: 24_000, fine: 128_000 }, 3: { rough: 2_400, fine: 14_000 } };

const cellsAt = (state) => ({ ...ofCells(state), t: state.t });
export const sampleQuery = (state) => ({ ...cellsAt(state), n: PARTICLES, seed: 0 });

const particlesOf = remembering(sample);
const totalOf = remembering(async (body, signal) => (await array("population", body, signal)).values[0]);
const peakOf = remembering(async (body, signal) => (await json("summary", body, signal)).peak_position);

/** Fetch the scene for a map of the given size. `detail` is "rough" or "fine". The requests go one by one, as a solver takes them. */
export async function fetchScene(state, { width, height }, detail, signal) {
  const { problem } = modelOf(state);
  const { dim } = problem;
  const axes = axesOf(problem);
  const along = dim === 3 ? AXES.indexOf(state.along) : null;
  const plane = [...axes.keys()].filter((axis) => axis !== along);

  const total = await totalOf(cellsAt(state), signal);
  const reach = await rangesOf(state, signal);
  const particles = total > 0 && (state.particles || dim === 3) ? await particlesOf(sampleQuery(state), signal) : [];
  const peak = total > 0 && state.follow ? await peakOf(cellsAt(state), signal) : null;

  // A line has one row of pixels. Its second range is only there for the gestures.
  const aspect = width / height;
  const ranges = plane.map((axis) => reach[axis]);
  const home = dim === 1 ? [ranges[0], [0, 1]] : framed(ranges, aspect);
  const view = peak ? [peak[plane[0]], peak[plane[1]] ?? 0.5, state.view?.[2] ?? FOLLOWING] : state.view;
  const frame = zoomed(home, view).map(rounded);
  const odd = (ratio) => 2 * Math.ceil(Math.sqrt(PIXELS[dim][detail] * ratio) / 2) + 1;
  const shape = dim === 1 ? [PIXELS[1][detail], 1] : [aspect, 1 / aspect].map(odd);
  const scene = { state, dim, axes, along, plane, home, view, frame, shape, particles, reach };

  // The cells' cores are found under a field too, so that zooming closes in on them.
  const cells = dim === 1 && showsField(state) ? null : await density(scene, signal);
  scene.cores = dim > 1 && total > 0 ? cores({ ...scene, ...cells }, total, width) : [];
  const isFilmed = state.particles && state.paths && state.t <= problem.final_time;
  scene.film = isFilmed ? await fetchFilm(ofCells(state), problem, signal) : null;
  return { ...scene, ...(showsField(state) ? await field(scene, signal) : cells) };
}

/** The mean over each pixel, so that a core narrower than a pixel keeps its mass. */
async function density(scene, signal) {
  const { state, frame, shape, along } = scene;
  const [low, high] = along === null ? [] : (extent(scene.particles, scene.dim, along, 0) ?? scene.reach[along]);
  const sight = scene.axes[along]?.ends ?? [2 * low - high, 2 * high - low];
  const body = { ...cellsAt(state), bins: box(scene, frame, sight) };
  const { values: mass, assessment } = await array("histogram", body, signal);
  const area = scene.plane.reduce((product, _, k) => (product * length(frame[k])) / shape[k], 1);
  const map = Float64Array.from(mass, (value) => value / area);
  const { title, symbol } = namesOf(state);
  const label = along === null ? title : `∫ ${symbol} d${state.along}`;
  return { name: "density", label, map, area, assessment, source: { route: "histogram", field: "mass", body } };
}

/** The value at each pixel's centre. In 3D its integral along a line need not converge, so this is a slice. */
async function field(scene, signal) {
  const { state, frame, shape } = scene;
  const depth = scene.along === null ? null : sliceAt(scene);
  const centres = scene.plane.map((_, k) => [0, shape[k] - 1].map((index) => centre(frame[k], shape[k], index)));
  const body = { ...ofLayer(state), t: state.t, grid: box(scene, centres.map(rounded), [depth, depth]) };
  const { values: map, assessment } = await array("chemical", body, signal);
  const { title, symbol } = namesOf(state);
  const label = depth === null ? title : `${symbol} at ${state.along} = ${short(depth)}`;
  return { name: "chemical", label, map, depth, assessment, source: { route: "chemical", field: "chemical", body } };
}

/** A round number near the cells' median along the line of sight, inside any walls. */
function sliceAt({ particles, dim, along, axes, reach }) {
  const [low, high] = axes[along].ends ?? [-Infinity, Infinity];
  const median = middle(extent(particles, dim, along, 0.5) ?? reach[along]);
  return Math.min(high, Math.max(low, roundedTo(median, length(reach[along]), 1)));
}

/** A box of the service's, from two ranges in the map's plane and one, undivided, along the line of sight. */
function box({ shape, along, dim }, ranges, sight) {
  const all = (inPlane, other) => (along === null ? inPlane.slice(0, dim) : inPlane.toSpliced(along, 0, other));
  return { lower: all(ranges, sight).map(([low]) => low), upper: all(ranges, sight).map(([, high]) => high), shape: all(shape, 1) };
}

/** Both axes get one scale, unless the flow has drawn the cells out so far that they would be a line. */
function framed([across, up], aspect) {
  const width = Math.max(length(across), length(up) * aspect);
  return [around(middle(across), width), around(middle(up), Math.min(width / aspect, 2.5 * length(up)))];
}
