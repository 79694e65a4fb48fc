// What the plot shows for one state: a box around the cells, the density in it, and particles.

import { array } from "./api.js";

export const AXES = ["x", "y", "z"];
const PARTICLES = 2000;
const DEPTH = { rough: 24, fine: 48 }; // nodes along the line of sight in 3D
const NODES = { 2: { rough: 24_000, fine: 128_000 }, 3: { rough: 2_400, fine: 10_000 } }; // in the plane of the plot

export const query = ({ model, t, A }) => ({ model, t, ...(A === null ? {} : { A }) });
export const sampleQuery = (state) => ({ ...query(state), n: PARTICLES, seed: 0 });

/** Fetch the scene for a plot of the given width-to-height ratio. `detail` is "rough" or "fine". */
export async function fetchScene(state, problem, aspect, detail, signal) {
  const { dim } = problem;
  const along = dim === 3 ? AXES.indexOf(state.along) : null;
  const [across, up] = [0, 1, 2].filter((axis) => axis !== along);
  const { lower, upper } = await bounds(state, problem, signal);

  // Both axes get one scale, unless the flow has drawn the cells out so far that they would be a line.
  const span = (axis) => upper[axis] - lower[axis];
  const widen = (axis, length) => {
    const extra = Math.max(0, length - span(axis)) / 2;
    [lower[axis], upper[axis]] = [lower[axis] - extra, upper[axis] + extra];
  };
  widen(across, span(up) * aspect);
  widen(up, Math.min(span(across) / aspect, 2 * span(up)));

  const shape = Array(dim).fill(DEPTH[detail]);
  shape[across] = 2 * Math.ceil(Math.sqrt(NODES[dim][detail] * aspect) / 2);
  shape[up] = 2 * Math.ceil(Math.sqrt(NODES[dim][detail] / aspect) / 2);
  const grid = { lower, upper, shape };
  const [density, particles] = await Promise.all([
    array("density", { ...query(state), grid }, signal),
    array("sample", sampleQuery(state), signal),
  ]);
  return {
    state,
    dim,
    across,
    up,
    grid,
    density: density.values,
    map: along === null ? density.values : project(density.values, grid, along),
    label: along === null ? "density ρ" : `∫ ρ d${state.along}`,
    particles: particles.values,
    assessment: density.assessment,
  };
}

let known = {};

/** A box that holds the cells at the first and the last time, so that it stands still while time plays. */
async function bounds(state, { dim, final_time }, signal) {
  const key = `${state.model} ${state.A}`;
  if (known.key !== key) {
    const ends = [0, final_time].map((t) => array("sample", { ...sampleQuery({ ...state, t }), n: 500 }, signal));
    const cells = (await Promise.all(ends)).flatMap(({ values }) => [...values]);
    const [lower, upper] = [[], []];
    for (let axis = 0; axis < dim; axis++) {
      const sorted = cells.filter((_, index) => index % dim === axis).sort((a, b) => a - b);
      const [low, high] = [sorted.at(2), sorted.at(-3)];
      const margin = 0.14 * (high - low);
      lower.push(low - margin);
      upper.push(high + margin);
    }
    known = { key, lower, upper };
  }
  return structuredClone(known);
}

/** The integral of a 3D grid's values along one axis. */
function project(values, { lower, upper, shape }, along) {
  const step = (upper[along] - lower[along]) / (shape[along] - 1);
  const stride = shape.slice(along + 1).reduce((a, b) => a * b, 1);
  const sums = new Float32Array(values.length / shape[along]);
  values.forEach((value, index) => {
    sums[Math.floor(index / (stride * shape[along])) * stride + (index % stride)] += value * step;
  });
  return sums;
}
