// The page's state, and the URL that mirrors it.

import { viewFrom } from "./gestures.js";
import { isSystem, modelOf, showsField } from "./models.js";
import { AXES } from "./ranges.js";

const KIND = "plot-as"; // Its key in the URL, where no parameter can have such a name.

/** What a model opens on, after the state `before`. Cells that only gather end in a collapse or a steady state, so there is more to see halfway. */
export function opening(model, before) {
  const { name, problem, parameters, cells, fields } = model;
  const values = Object.entries(parameters).map(([key, each]) => [key, each.default ?? each.range[1]]);
  const isAlike = before && isSystem(model) === isSystem(modelOf(before));
  return {
    model: name,
    engine: "auto",
    t: problem.final_time / (problem.flow || isSystem(model) ? 1 : 2),
    parameters: Object.fromEntries(values),
    of: (isAlike && showsField(before) && fields[0]) || cells[0],
    particles: isAlike ? before.particles : !isSystem(model),
    paths: Boolean(before?.paths) && model.engine !== "solver",
    view: null,
  };
}

/** Values out of range are kept, so that the service can say what is wrong with them. */
export function fromUrl(model) {
  const given = new URLSearchParams(location.search);
  const number = (key) => (given.get(key) && Number.isFinite(Number(given.get(key))) ? Number(given.get(key)) : null);
  const setting = (key) => (Object.hasOwn(model.parameters, key) ? null : given.get(key));
  const oneOf = (key, choices) => choices.find((choice) => choice === setting(key));
  const { t, parameters, of, particles } = opening(model);
  return {
    model: model.name,
    engine: (model.engine !== "solver" && oneOf("engine", ["solver"])) || "auto",
    t: number("t") ?? t,
    parameters: Object.fromEntries(Object.entries(parameters).map(([name, value]) => [name, number(name) ?? value])),
    of: oneOf("of", [...model.cells, ...model.fields]) ?? ((setting("chemical") === "1" && model.fields[0]) || of),
    kind: oneOf(KIND, ["profiles", "kymograph"]) ?? "snapshot",
    view: viewFrom(setting("view")),
    along: oneOf("along", AXES) ?? "z",
    particles: setting("particles") === null ? particles : setting("particles") !== "0",
    paths: setting("paths") === "1",
    follow: setting("follow") === "1",
    log: setting("log") === null ? null : setting("log") === "1",
  };
}

/** The parameters that differ from their defaults. */
export const chosen = (state) =>
  Object.fromEntries(Object.entries(state.parameters).filter(([name, value]) => value !== modelOf(state).parameters[name].default));

/** The URL that opens the page in this state. */
export function address(state) {
  const { t, engine, of, kind, view, along, particles, paths, follow, log } = state;
  const model = modelOf(state);
  const fields = new URLSearchParams({ model: model.name, t, ...chosen(state) });
  const set = (key, value) => Object.hasOwn(model.parameters, key) || fields.set(key, value);
  if (engine === "solver") set("engine", engine);
  if (model.problem.dim === 3) set("along", along);
  if (of !== model.cells[0]) set(...(isSystem(model) ? ["of", of] : ["chemical", 1]));
  if (kind !== "snapshot") set(KIND, kind);
  if (particles === isSystem(model)) set("particles", Number(particles));
  if (paths) set("paths", 1);
  if (follow) set("follow", 1);
  if (log !== null) set("log", Number(log));
  if (view) set("view", view);
  return new URL(`?${fields}`.replaceAll("%2C", ","), location.href).href;
}
