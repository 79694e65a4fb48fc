// The page's state, and the URL that mirrors it.

import { viewFrom } from "./gestures.js";
import { AXES } from "./scene.js";

/** What a model opens on. Without a flow the cells end in a collapse or a steady state, so there is more to see halfway. */
export function opening({ name, problem, parameters }) {
  const values = Object.entries(parameters).map(([key, each]) => [key, each.default ?? each.range[1]]);
  return { model: name, t: problem.final_time / (problem.flow ? 1 : 2), parameters: Object.fromEntries(values), view: null };
}

/** Values out of range are kept, so that the service can say what is wrong with them. */
export function fromUrl(model) {
  const given = new URLSearchParams(location.search);
  const number = (key) => (given.get(key) && Number.isFinite(Number(given.get(key))) ? Number(given.get(key)) : null);
  const { t, parameters } = opening(model);
  return {
    model: model.name,
    t: number("t") ?? t,
    parameters: Object.fromEntries(Object.entries(parameters).map(([name, value]) => [name, number(name) ?? value])),
    view: viewFrom(given.get("view")),
    along: AXES.includes(given.get("along")) ? given.get("along") : "z",
    chemical: given.get("chemical") === "1",
    particles: given.get("particles") !== "0",
    paths: given.get("paths") === "1",
    follow: given.get("follow") === "1",
    log: given.has("log") ? given.get("log") === "1" : null,
  };
}

/** The parameters that differ from their defaults. */
export const chosen = ({ parameters }, model) =>
  Object.fromEntries(Object.entries(parameters).filter(([name, value]) => value !== model.parameters[name].default));

/** The URL that opens the page in this state. */
export function address(state, model) {
  const { t, view, along, chemical, particles, paths, follow, log } = state;
  const fields = new URLSearchParams({ model: model.name, t, ...chosen(state, model) });
  if (model.problem.dim === 3) fields.set("along", along);
  if (chemical) fields.set("chemical", 1);
  if (!particles) fields.set("particles", 0);
  if (paths) fields.set("paths", 1);
  if (follow) fields.set("follow", 1);
  if (log !== null) fields.set("log", Number(log));
  if (view) fields.set("view", view);
  return new URL(`?${fields}`.replaceAll("%2C", ","), location.href).href;
}
