// The served models, and the fields with which a request names the one in the page's state.

export const models = new Map();
export const modelOf = (state) => models.get(state.model);

/** Whether its file has tables of populations and fields, whose names then label the pictures. */
export const isSystem = (model) => Boolean(model.problem.cells);
export const isSolved = (state) => state.engine === "solver" || modelOf(state).engine === "solver";
export const showsField = (state) => modelOf(state).fields.includes(state.of);

/** One run of the model: all that a request needs but the time and the part. */
export const physics = ({ model, engine, parameters }) => ({ model, ...(engine === "solver" && { engine }), parameters });

const named = (of, kin) => (kin.length > 1 ? { of } : {});

/** The run and a population: by default the one on show or, under a field, the first. */
export function ofCells(state, name = showsField(state) ? modelOf(state).cells[0] : state.of) {
  return { ...physics(state), ...named(name, modelOf(state).cells) };
}

/** The run and the part on show. */
export const ofLayer = (state) => (showsField(state) ? { ...physics(state), ...named(state.of, modelOf(state).fields) } : ofCells(state));

/** What the part on show is called: in a word, and by a symbol. */
export function namesOf(state) {
  const model = modelOf(state);
  if (isSystem(model)) return { title: state.of, symbol: state.of, file: state.of };
  if (!showsField(state)) return { title: "density ρ", symbol: "ρ", file: "density" };
  const [word, symbol] = model.problem.chemical?.imposed ? ["signal", "s"] : ["chemical", "c"];
  return { title: `${word} ${symbol}`, symbol, file: "chemical" };
}
