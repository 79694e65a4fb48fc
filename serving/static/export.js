// The current query as code, and its data as files.

import { request, token } from "./api.js";
import { AXES, sampleQuery } from "./scene.js";

const shellQuoted = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

export const snippets = {
  curl: (state) =>
    [
      `curl ${shellQuoted(new URL("sample", location.href).href)}`,
      ...(token.get() ? [`-H "Authorization: Bearer $SURROGATE_TOKEN"`] : []),
      `-d ${shellQuoted(JSON.stringify(sampleQuery(state)).replace(/[:,]/g, "$& "))}`,
    ].join(" \\\n  "),

  python(state) {
    const { model, t, A, n, seed } = sampleQuery(state);
    const at = A === undefined ? `t=${t}` : `t=${t}, A=${A}`;
    return [
      "import surrogate\n",
      `model = surrogate.load(${JSON.stringify(model)})`,
      `x = model.sample(${n}, ${at}, seed=${seed})`,
      `rho = model.density(x, ${at})`,
    ].join("\n");
  },
};

/** Save one of the files that the page offers, for the scene on show. */
export async function download(file, scene) {
  const { model } = scene.state;
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await content(file, scene));
  link.download = `${model}-${file}`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

async function content(file, scene) {
  if (file === "density.csv") return new Blob([table(scene)], { type: "text/csv" });
  if (file === "particles.npy") return (await request("sample", sampleQuery(scene.state))).blob();
  return (await request(`models/${encodeURIComponent(scene.state.model)}/${file}`)).blob();
}

/** One row for each node of the grid. */
function table({ dim, density, grid: { lower, upper, shape } }) {
  const rows = Array.from(density, (value, index) => {
    const cells = [value];
    for (let axis = dim - 1; axis >= 0; index = Math.floor(index / shape[axis--])) {
      cells.unshift(lower[axis] + ((index % shape[axis]) * (upper[axis] - lower[axis])) / (shape[axis] - 1));
    }
    return cells.map((cell) => Number(cell.toPrecision(7))).join(",");
  });
  return [[...AXES.slice(0, dim), "density"].join(","), ...rows, ""].join("\n");
}
