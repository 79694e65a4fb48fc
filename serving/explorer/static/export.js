// What is drawn, as files.

import { request } from "./api.js";
import { AXES, centre } from "./ranges.js";
import { sampleQuery } from "./scene.js";

/** Save one of the files that the page offers, for the scene on show. A file's name keeps the page's warning. */
export async function download(file, scene) {
  const { assessment } = (file === "paths.csv" && scene.film) || scene; // The paths go on to the final time.
  const unusable = !assessment.usable && !file.endsWith(".onnx");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await content(file, scene));
  link.download = `${scene.state.model}-${unusable ? "unusable-" : ""}${file}`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

async function content(file, scene) {
  const rows = scene.line ? series : file === "paths.csv" && scene.film ? tracks : table;
  if (file.endsWith(".csv")) return new Blob([rows(scene)], { type: "text/csv" });
  if (file === "particles.npy") return (await request("sample", sampleQuery(scene.state))).blob();
  return (await request(`models/${encodeURIComponent(scene.state.model)}/${file}`)).blob();
}

/** One row for each cell at each time. Nine digits give a float32 back exactly. */
function tracks({ film: { frames, source }, dim }) {
  const { n, times } = source.body;
  const position = (k, cell) => Array.from(frames[k].subarray(cell * dim, (cell + 1) * dim), (x) => Number(x.toPrecision(9)));
  const lines = Array.from({ length: n }, (_, cell) => times.map((t, k) => [cell, t, ...position(k, cell)]));
  return [["track", "t", ...AXES.slice(0, dim)], ...lines.flat(), ""].join("\n");
}

/** One row for each node of the line at each time. */
function series({ name, line, times, rows }) {
  const fields = (value, node, t) => [t, centre(line.range, rows[0].length, node).toPrecision(10), value.toPrecision(7)].map(Number);
  return [["t", line.name, name], ...rows.flatMap((row, k) => row.map((value, node) => fields(value, node, times[k]))), ""].join("\n");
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
    const at = [centre(frame[0], columns, Math.floor(index / rows)), centre(frame[1], rows, index % rows)].slice(0, plane.length);
    return [...at.map((x) => x.toPrecision(10)), ...fields(value).map((x) => x.toPrecision(7))].map(Number);
  });
  return [[...axes, ...labels], ...lines, ""].join("\n");
}
