// What is drawn, as a link and as code. The code repeats the page's own requests, so it suits any served model.

import { token } from "./api.js";
import { sampleQuery } from "./scene.js";
import { address } from "./state.js";

const shellQuoted = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

/** JSON with room to breathe. Of numbers, strings, lists and objects, that is also Python. */
function literal(value) {
  if (Array.isArray(value)) return `[${value.map(literal).join(", ")}]`;
  if (typeof value !== "object") return JSON.stringify(value);
  const fields = Object.entries(value).map(([name, each]) => `${literal(name)}: ${literal(each)}`);
  return `{${fields.join(", ")}}`;
}

/** The requests behind the map and the cells, each with the field of its answer that is drawn. */
function sources({ source, film, state, particles }) {
  const cells = film?.source ?? { route: "sample", field: "particles", body: sampleQuery(state) };
  return state.particles && particles?.length ? [source, cells] : [source];
}

function curl(scene) {
  const command = ({ route, field, body }) => [
    `curl ${shellQuoted(new URL(route, location.href).href)} -o ${field}.json`,
    ...(token.get() ? [`-H "Authorization: Bearer $SURROGATE_TOKEN"`] : []),
    `-d ${shellQuoted(literal(body))}`,
  ];
  return sources(scene)
    .map((source) => command(source).join(" \\\n  "))
    .join("\n");
}

function python(scene) {
  const url = literal(new URL(".", location.href).href.slice(0, -1));
  const call = ({ route, field, body }) => {
    const given = Object.entries(body).map(([name, value]) => `${name}=${literal(value)}`);
    return [
      `answer = client.${route}(${given.join(", ")})`,
      `${field} = np.array(answer["${field}"])`,
    ];
  };
  return [
    ...(token.get() ? ["import os"] : []),
    "import bentoml",
    "import numpy as np\n",
    `client = bentoml.SyncHTTPClient(${url}${token.get() ? ', token=os.environ["SURROGATE_TOKEN"]' : ""})`,
    ...sources(scene).flatMap(call),
  ].join("\n");
}

export const snippets = { curl, python, link: (scene) => address(scene.state) };
