// Small plots over the whole time: a system's populations, the peak density, and the cells' root-mean-square distance from their mean.

import { UNRESOLVED, json, remembering } from "./api.js";
import { blank, colour, write } from "./canvas.js";
import { isSolved, isSystem, modelOf, ofCells, physics } from "./models.js";
import { evenTimes, inRuns } from "./ranges.js";
import { element, label, short } from "./text.js";
import { isPastBlowUp } from "./verdict.js";

const STEPS = 24;
const AT_ONCE = 5; // times in a request, which is all that a moved slider has to wait for
const WIDE = 30; // A plot whose ends are further apart than this factor gets a logarithmic axis.
const INKS = 5; // colours for populations, in the style sheet
const [ROW, NARROWEST] = [104, 170]; // pixels for a plot

/** A time that the solver should get to, after it has refused a later one. */
export const shortOf = (refusal) => Number(short(0.95 * (refusal.reached ?? 0), 2));

/** How far a run gets: its `end`, the `times` up to that, the `populations` then, and any solver's `refusal` to go on. */
export const fetchCourse = (state, signal) => courseOf(physics(state), state, signal);

const courseOf = remembering(async (_, state, signal) => {
  const end = modelOf(state).problem.final_time;
  const whole = await counted(state, end, signal);
  if (!whole.refusal || shortOf(whole.refusal) <= whole.end) return whole;
  const part = await counted(state, Math.min(end, shortOf(whole.refusal)), signal);
  return { ...(part.end > whole.end ? part : whole), refusal: whole.refusal };
});

async function counted(state, end, signal) {
  const { cells } = modelOf(state);
  const course = { end: 0, times: [], populations: Object.fromEntries(cells.map((name) => [name, []])) };
  for (const t of inRuns(evenTimes(end, STEPS), isSolved(state) ? AT_ONCE : STEPS / 2 + 1)) {
    try {
      for (const name of cells) course.populations[name].push(...(await json("population", { ...ofCells(state, name), t }, signal)).population);
    } catch (refusal) {
      if (refusal.status !== UNRESOLVED) throw refusal;
      return { ...course, refusal };
    }
    course.times.push(...t);
    course.end = t.at(-1);
  }
  return course;
}

export async function fetchHistory(state, signal) {
  const model = modelOf(state);
  const asked = ofCells(state);
  const own = asked.of ?? model.cells[0];
  const { times, populations, refusal, end } = await fetchCourse(state, signal);

  const summaries = new Map();
  for (const t of inRuns(times.filter((_, k) => populations[own][k] > 0), AT_ONCE)) {
    const { peak, covariance, usable, warnings } = await json("summary", { ...asked, t }, signal);
    const spread = covariance.map((matrix) => Math.sqrt(matrix.reduce((sum, row, axis) => sum + row[axis], 0)));
    t.forEach((time, k) => summaries.set(time, { peak: peak[k], spread: spread[k], usable: usable[k], warnings: warnings[k] }));
  }
  const over = (name, otherwise) => times.map((t) => summaries.get(t)?.[name] ?? otherwise);
  const curve = (name, values) => ({ name, values, ink: `cells-${model.cells.indexOf(name) % INKS}` });
  const plots = { "peak density": [curve(own, over("peak", 0))], "spread (RMS radius)": [curve(own, over("spread", NaN))] };
  const past = { times, end, refusal, final: model.problem.final_time, usable: over("usable", true), blowUp: null, plots };
  // Cells that divide reach a hundred times their first peak without any collapse.
  if (isSystem(model)) return { ...past, plots: { population: model.cells.map((name) => curve(name, populations[name])), ...plots } };

  const after = over("warnings", []).findIndex(isPastBlowUp);
  if (after > 0) past.blowUp = await blowUpBetween(times[after - 1], times[after], asked, signal);
  try {
    past.collapse = (await json("collapse_time", asked, signal)).collapse_time;
  } catch (error) {
    if (error.status !== UNRESOLVED) throw error; // Otherwise it stays unknown, which is not the same as none.
  }
  return past;
}

/** The time from which the service warns of blow-up. */
async function blowUpBetween(begin, end, asked, signal) {
  const t = evenTimes(end, 2 * STEPS, begin);
  const { warnings } = await json("population", { ...asked, t }, signal);
  return t[warnings.findIndex(isPastBlowUp)];
}

/** Draw the plots side by side or, on a narrow screen, in rows. */
export function drawHistory(canvas, past, t) {
  const plots = Object.entries(past.plots);
  const columns = Math.min(plots.length, Math.max(2, Math.floor(canvas.clientWidth / NARROWEST)));
  const spare = (columns - (plots.length % columns)) % columns; // The first plot takes these places too.
  canvas.style.height = `${ROW * Math.ceil(plots.length / columns)}px`;
  const pen = blank(canvas);
  const width = canvas.clientWidth / columns;
  plots.forEach(([title, curves], k) => {
    const [first, last] = [k && k + spare, k + spare];
    const top = ROW * Math.floor(last / columns) + 24;
    const box = { left: (first % columns) * width + 48, right: ((last % columns) + 1) * width - 10, top, bottom: top + ROW - 44 };
    drawPlot(pen, box, title, curves, past, t);
  });
  const told = plots.flatMap(([title, curves]) =>
    curves.map(({ name, values }) => {
      const known = values.slice(0, past.times.length).filter(Number.isFinite);
      const subject = past.plots.population ? `the ${title} of ${name}` : title;
      return known.length ? `${subject} goes from ${short(known[0])} to ${short(known.at(-1))}` : `${subject} is unknown`;
    }),
  );
  canvas.ariaLabel = `Over time, ${told.join(", and ")}`;
}

/** It has lines at time t and at the collapse. A stretch that should not be used is dotted, and one past blow-up or unsolved is shaded. */
function drawPlot(pen, { left, right, top, bottom }, title, curves, { times, end, final, usable, blowUp, collapse, refusal }, t) {
  const known = curves.flatMap(({ values }) => values.filter(Number.isFinite));
  const [least, most] = [Math.min(...known), Math.max(0, ...known) || 1];
  const log = least > 0 && most > WIDE * least;
  const [low, high] = log ? [least, most] : [0, most];
  const toX = (time) => left + ((right - left) * time) / final;
  const toY = (value) => bottom - (bottom - top) * (log ? Math.log(value / low) / Math.log(high / low) : value / high);
  const fill = (ink, ...rectangle) => {
    pen.fillStyle = colour(ink);
    pen.fillRect(...rectangle);
  };

  if (blowUp !== null) fill("warn", toX(blowUp), top, right - toX(blowUp), bottom - top);
  if (refusal) fill("bad", toX(end), top, right - toX(end), bottom - top);
  if (typeof collapse === "number") for (let y = top; y < bottom; y += 6) fill("rough", toX(collapse) - 0.5, y, 1, 3);
  for (const value of [low, high]) fill("line", left, toY(value) - 0.5, right - left, 1);
  fill("soft", toX(Math.min(Math.max(t, 0), final)) - 0.5, top, 1, bottom - top);
  for (const value of [low, high]) write(pen, label(value), left - 6, toY(value), "right");
  write(pen, `${title}${log ? ", log" : ""}`, right, top - 15, "right");
  write(pen, "t = 0", left, bottom + 12, "left");
  write(pen, short(final), right, bottom + 12, "right");
  for (const { values, ink } of curves) {
    Object.assign(pen, { strokeStyle: colour(ink), lineWidth: 2, lineCap: "round" });
    for (let at = 1; at < times.length; at++) {
      pen.setLineDash(usable[at] ? [] : [0, 5]);
      pen.beginPath();
      for (const point of [at - 1, at]) pen.lineTo(toX(times[point]), toY(values[point]));
      pen.stroke();
    }
  }
}

/** What the curves and the marks stand for. As text beside the plots, its entries cannot overlap. */
export function keyOf({ plots, collapse, blowUp, refusal, end }) {
  const entry = (text, kind, ink) => Object.assign(element("li", text), { className: kind, style: `--key: var(--${ink})` });
  return [
    ...(plots.population ?? []).map(({ name, ink }) => entry(name, "curve", ink)),
    typeof collapse === "number" && entry(`collapse at t = ${short(collapse)}`, "mark", "rough"),
    blowUp !== null && entry(`blow-up by t = ${short(blowUp)}`, "shade", "warn"),
    refusal && entry(`not solved after t = ${short(end)}: ${refusal.message}`, "shade", "bad"),
  ].filter(Boolean);
}
