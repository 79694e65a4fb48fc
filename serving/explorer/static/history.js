// Two small plots over the whole time: the peak density, and the cells' root-mean-square distance from their mean.

import { json, remembering } from "./api.js";
import { blank, colour, write } from "./canvas.js";
import { evenTimes } from "./film.js";
import { label, short } from "./text.js";
import { isPastBlowUp } from "./verdict.js";

const STEPS = 24;
const AT_ONCE = 5; // times in a request, which is all that a moved slider has to wait for
const WIDE = 30; // A series whose ends are further apart than this factor gets a logarithmic axis.

export const fetchHistory = remembering(async ({ model, parameters }, { final_time }, signal) => {
  const times = evenTimes(final_time, STEPS);
  const parts = [];
  for (let at = 0; at < times.length; at += AT_ONCE) {
    parts.push(await json("summary", { model, parameters, t: times.slice(at, at + AT_ONCE) }, signal));
  }
  const joined = (name) => parts.flatMap((part) => part[name]);
  const [peak, covariance, usable, warnings] = ["peak", "covariance", "usable", "warnings"].map(joined);
  const spread = covariance.map((matrix) => Math.sqrt(matrix.reduce((sum, row, axis) => sum + row[axis], 0)));
  const after = warnings.findIndex(isPastBlowUp);
  const blowUp = after > 0 ? await blowUpBetween(times[after - 1], times[after], { model, parameters }, signal) : null;
  const { collapse_time: collapse } = await json("collapse_time", { model, parameters }, signal);
  return { times, usable, blowUp, collapse, series: { "peak density": peak, "spread (RMS radius)": spread } };
});

/** The time from which the service warns of blow-up. A sample of no cells is the cheapest way to an assessment. */
async function blowUpBetween(begin, end, physics, signal) {
  const t = evenTimes(end, 2 * STEPS, begin);
  const { warnings } = await json("sample", { ...physics, t, n: 0 }, signal);
  return t[warnings.findIndex(isPastBlowUp)];
}

/** Draw the plots side by side, with lines at time t and at the collapse. A stretch that should not be used is dotted, and one past blow-up shaded. */
export function drawHistory(canvas, { times, usable, blowUp, collapse, series }, t) {
  const pen = blank(canvas);
  const [top, bottom, end] = [24, canvas.clientHeight - 20, times.at(-1)];
  const told = Object.entries(series).map(([name, values], k) => {
    const [left, right] = [(k * canvas.clientWidth) / 2 + 48, ((k + 1) * canvas.clientWidth) / 2 - 10];
    const [least, most] = [Math.min(...values), Math.max(...values)];
    const log = most > WIDE * least;
    const [low, high] = log ? [least, most] : [0, most];
    const toX = (time) => left + ((right - left) * time) / end;
    const toY = (value) => bottom - (bottom - top) * (log ? Math.log(value / low) / Math.log(high / low) : value / high);

    if (blowUp !== null) {
      pen.fillStyle = colour("warn");
      pen.fillRect(toX(blowUp), top, right - toX(blowUp), bottom - top);
      pen.fillStyle = colour("rough");
      pen.fillRect(toX(blowUp) - 0.5, top, 1, bottom - top);
      const early = blowUp < end / 2;
      write(pen, "blow-up", toX(blowUp) + (early ? 4 : -4), log ? top + 9 : bottom - 9, early ? "left" : "right");
    }
    if (collapse !== null) {
      pen.fillStyle = colour("rough");
      for (let y = top; y < bottom; y += 6) pen.fillRect(toX(collapse) - 0.5, y, 1, 3);
      if (k === 0) write(pen, "collapse", toX(collapse) - 4, top + 9, "right");
    }
    pen.fillStyle = colour("line");
    for (const value of [low, high]) pen.fillRect(left, toY(value) - 0.5, right - left, 1);
    pen.fillStyle = colour("soft");
    pen.fillRect(toX(Math.min(Math.max(t, 0), end)) - 0.5, top, 1, bottom - top);
    for (const value of [low, high]) write(pen, label(value), left - 6, toY(value), "right");
    write(pen, `${name}${log ? ", log" : ""}`, right, 9, "right");
    write(pen, "t = 0", left, bottom + 12, "left");
    write(pen, short(end), right, bottom + 12, "right");
    Object.assign(pen, { strokeStyle: colour("accent"), lineWidth: 2, lineCap: "round" });
    for (let at = 1; at < times.length; at++) {
      pen.setLineDash(usable[at] ? [] : [0, 5]);
      pen.beginPath();
      for (const point of [at - 1, at]) pen.lineTo(toX(times[point]), toY(values[point]));
      pen.stroke();
    }
    return `${name} goes from ${short(values[0])} to ${short(values.at(-1))}`;
  });
  if (collapse !== null) told.push(`the cells collapse at t = ${short(collapse)}`);
  if (blowUp !== null) told.push(`blow-up comes by t = ${short(blowUp)}`);
  canvas.ariaLabel = `Over time, ${told.join(", and ")}`;
}
