// The current query as code, and its data as files.

import { request, token } from "./api.js";
import { AXES, centre, sampleQuery } from "./scene.js";

const shellQuoted = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

export const snippets = {
  curl: (state) =>
    [
      `curl ${shellQuoted(new URL("sample", location.href).href)}`,
      ...(token.get() ? [`-H "Authorization: Bearer $SURROGATE_TOKEN"`] : []),
      `-d ${shellQuoted(JSON.stringify(sampleQuery(state)).replace(/[:,]/g, "$& "))}`,
    ].join(" \\\n  "),

  python(state) {
    const { model, t, parameters, n, seed } = sampleQuery(state);
    const at = Object.entries({ t, ...parameters }).map(([name, value]) => `${name}=${value}`);
    return [
      "import surrogate\n",
      `model = surrogate.load(${JSON.stringify(model)})`,
      `at = dict(${at.join(", ")})`,
      `x = model.sample(${n}, seed=${seed}, **at)`,
      state.chemical ? "c = model.chemical(x, **at)" : "rho = model.density(x, **at)",
    ].join("\n");
  },
};

/** Save one of the files that the page offers, for the scene on show. A file's name keeps the page's warning. */
export async function download(file, scene) {
  const unusable = !scene.assessment.usable && !file.endsWith(".onnx");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await content(file, scene));
  link.download = `${scene.state.model}-${unusable ? "unusable-" : ""}${file}`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

async function content(file, scene) {
  if (file.endsWith(".csv")) return new Blob([table(scene)], { type: "text/csv" });
  if (file === "particles.npy") return (await request("sample", sampleQuery(scene.state))).blob();
  return (await request(`models/${encodeURIComponent(scene.state.model)}/${file}`)).blob();
}

/** One row for each pixel of the map: its centre, and the chemical there or else its mean density and its mass. */
function table({ name, map, area, depth, along, plane, frame, shape: [columns, rows] }) {
  const axes = plane.map((axis) => AXES[axis]);
  const [labels, fields] =
    name === "density"
      ? [[along === null ? "density" : "projected_density", "mass"], (value) => [value, value * area]]
      : along === null
        ? [["chemical"], (value) => [value]]
        : [[AXES[along], "chemical"], (value) => [depth, value]];
  const lines = Array.from(map, (value, index) => {
    const at = [centre(frame[0], columns, Math.floor(index / rows)), centre(frame[1], rows, index % rows)];
    return [...at.map((x) => x.toPrecision(10)), ...fields(value).map((x) => x.toPrecision(7))].map(Number);
  });
  return [[...axes, ...labels], ...lines, ""].join("\n");
}
