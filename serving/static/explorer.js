// The page: its state, which the URL mirrors, its controls, and the loop that keeps the plot up to date.

import { AmplitudeScale } from "./amplitude.js";
import { request, token } from "./api.js";
import { download, snippets } from "./export.js";
import { area, draw, probe, short } from "./plot.js";
import { AXES, fetchScene } from "./scene.js";

const PLAY_SECONDS = 4;
const REST_MS = 120; // of stillness before the fine picture is fetched and the URL is rewritten
const RETRY_MS = 1000;
const LARGE_ERROR = 0.05;

const $ = (id) => document.getElementById(id);
const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
const models = new Map();
const current = () => models.get(state.model);

let state; // { model, t, A, along, particles, log }, replaced whole at each change
let scene; // the last one drawn
let language = "curl";

// State

function initialState(name) {
  const { t, trained_A } = models.get(name).ranges;
  // Without a flow the cells end in a collapse, so there is more to see halfway.
  return trained_A ? { model: name, t: t[1], A: trained_A[1] } : { model: name, t: t[1] / 2, A: null };
}

/** Values out of range are kept, so that the service can say what is wrong with them. */
function stateFromUrl(fallback) {
  const given = new URLSearchParams(location.search);
  const number = (key) => (given.get(key) && Number.isFinite(Number(given.get(key))) ? Number(given.get(key)) : null);
  const initial = initialState(models.has(given.get("model")) ? given.get("model") : fallback);
  return {
    model: initial.model,
    t: number("t") ?? initial.t,
    A: initial.A === null ? null : (number("A") ?? initial.A),
    along: AXES.includes(given.get("along")) ? given.get("along") : "z",
    particles: given.get("particles") !== "0",
    log: given.get("log") === "1",
  };
}

function writeUrl() {
  const { model, t, A, along, particles, log } = state;
  const fields = new URLSearchParams({ model, t });
  if (A !== null) fields.set("A", A);
  if (current().problem.dim === 3) fields.set("along", along);
  if (!particles) fields.set("particles", 0);
  if (log) fields.set("log", 1);
  history.replaceState(null, "", `?${fields}`);
}

let urlTimer;

function change(changes) {
  const switched = changes.model !== undefined && changes.model !== state?.model;
  state = { ...state, ...changes };
  if (switched) showModel();
  showControls();
  clearTimeout(urlTimer);
  urlTimer = setTimeout(writeUrl, REST_MS);
  refresh(switched);
}

// Fetching. One scene is on its way at a time, and the states that pass meanwhile are never asked for.

let flight = null;
let wanted = false;
let nextFetch;

function refresh(abandon = false) {
  clearTimeout(nextFetch);
  $("plot").ariaBusy = "true";
  if (flight?.detail === "rough" && !abandon) {
    wanted = true;
  } else {
    flight?.abort();
    fetchAndShow("rough");
  }
}

async function fetchAndShow(detail) {
  const mine = (flight = Object.assign(new AbortController(), { detail }));
  wanted = false;
  const { width, height } = area($("plot"));
  const outcome = await fetchScene(state, current().problem, width / height, detail, mine.signal).catch((error) => error);
  if (mine.signal.aborted) return;
  flight = null;
  const failed = outcome instanceof Error;
  if (failed) showError(outcome);
  else showScene(outcome);
  $("view").classList.toggle("outdated", failed);

  if (wanted) fetchAndShow("rough");
  else if (failed && [0, 503].includes(outcome.status)) nextFetch = setTimeout(refresh, RETRY_MS);
  else if (!failed && detail === "rough") nextFetch = setTimeout(fetchAndShow, REST_MS, "fine");
  else $("plot").ariaBusy = "false";
}

// Showing

function showModel() {
  const { problem, ranges } = current();
  const facts = `${problem.dim}D, mass ${short(problem.mass / Math.PI)}π, t up to ${ranges.t[1]}.`;
  $("about").textContent = problem.description ? `${problem.description}. ${facts}` : facts;
  $("projection").hidden = problem.dim !== 3;
  $("amplitude").hidden = !ranges.A;
  if (!ranges.A) return;
  const scale = new AmplitudeScale(ranges);
  const [low, high] = ranges.trained_A;
  $("A-slider").max = scale.steps;
  $("A-slider").style.setProperty("--low", scale.share(low));
  $("A-slider").style.setProperty("--high", scale.share(high));
  $("trained").textContent = `Trained on ${low} to ${high}`;
  $("decades").replaceChildren(
    ...scale.marks.map((A) => {
      const mark = element("span", A);
      mark.style.setProperty("--at", scale.share(A));
      return mark;
    }),
  );
}

function showControls() {
  const { ranges } = current();
  for (const id of ["model", "t", "A", "along"]) $(id).value = state[id];
  for (const id of ["particles", "log"]) $(id).checked = state[id];
  $("t-slider").value = (state.t / ranges.t[1]) * $("t-slider").max;
  $("t-slider").ariaValueText = state.t;
  if (ranges.A) $("A-slider").value = new AmplitudeScale(ranges).position(state.A);
  $("A-slider").ariaValueText = state.A;
  $("snippet").textContent = snippets[language](state);
  $("copied").textContent = "";
}

function showScene(fetched) {
  scene = fetched;
  const { model, t, A } = scene.state;
  const { expectedError, extrapolated, warnings } = scene.assessment;
  $("error").hidden = true;
  $("expected").textContent =
    expectedError === null ? "Expected error unknown" : `Expected error ${short(expectedError, 2)} (total variation)`;
  $("expected").classList.toggle("doubtful", expectedError === null || expectedError > LARGE_ERROR);
  $("extrapolated").hidden = !extrapolated;
  $("warnings").replaceChildren(...warnings.map((warning) => element("li", warning)));
  $("shown").textContent = `${model} at t = ${t}${A === null ? "" : `, A = ${A}`}`;
  $("plot").ariaLabel = `Map of ${scene.label} for ${$("shown").textContent}`;
  draw($("plot"), scene, state);
}

function showError(error) {
  const locked = error.status === 401;
  $("error").textContent = locked ? "The service refused this token." : error.message;
  $("error").hidden = locked && !token.get();
  $("login").hidden = !locked;
  if (locked) $("token").focus();
}

// Playing

let playing = null;

function play() {
  const end = current().ranges.t[1];
  let [share, before] = [state.t > 0 && state.t < end ? state.t / end : 0, null];
  $("play").textContent = "Pause";
  playing = requestAnimationFrame(function advance(now) {
    share = Math.min(1, share + Math.min(now - (before ?? now), 200) / 1000 / PLAY_SECONDS);
    before = now;
    change({ t: timeAt(share) });
    if (share < 1) playing = requestAnimationFrame(advance);
    else pause();
  });
}

function pause() {
  cancelAnimationFrame(playing);
  playing = null;
  $("play").textContent = "Play";
}

function timeAt(share) {
  const end = current().ranges.t[1];
  return share < 1 ? Math.min(end, Number(short(share * end, 4))) : end;
}

// Controls

function listen() {
  const on = (id, event, changes) => $(id).addEventListener(event, ({ target }) => change(changes(target)));
  const typed = (key) => (input) => ({ [key]: Number.isFinite(input.valueAsNumber) ? input.valueAsNumber : state[key] });
  for (const id of ["model", "t", "t-slider"]) $(id).addEventListener("input", pause);
  for (const id of ["t", "A"]) $(id).addEventListener("focus", pause);
  on("model", "change", (select) => initialState(select.value));
  on("t", "change", typed("t"));
  on("A", "change", typed("A"));
  on("t-slider", "input", (slider) => ({ t: timeAt(slider.value / slider.max) }));
  on("A-slider", "input", (slider) => ({ A: new AmplitudeScale(current().ranges).value(slider.valueAsNumber) }));
  on("along", "change", (select) => ({ along: select.value }));
  on("particles", "change", (box) => ({ particles: box.checked }));
  on("log", "change", (box) => ({ log: box.checked }));
  $("play").onclick = () => (playing === null ? play() : pause());
  $("plot").onpointermove = (at) => ($("probe").textContent = scene ? probe($("plot"), scene, at.offsetX, at.offsetY) : "");
  $("plot").onpointerleave = () => ($("probe").textContent = "");
  for (const button of document.querySelectorAll("[data-copy]")) button.onclick = () => copy(button.dataset.copy);
  for (const button of document.querySelectorAll("[data-download]")) {
    button.onclick = () => scene && download(button.dataset.download, scene).catch(showError);
  }
  new ResizeObserver(() => scene && refresh()).observe($("plot"));
  matchMedia("(prefers-color-scheme: dark)").onchange = () => refresh();
}

async function copy(chosen) {
  language = chosen;
  showControls();
  try {
    await navigator.clipboard.writeText($("snippet").textContent);
    $("copied").textContent = "Copied";
  } catch {
    getSelection().selectAllChildren($("snippet")); // Browsers keep the clipboard from plain-HTTP hosts.
    $("copied").textContent = "Selected: copy it now";
  }
}

async function start() {
  const listing = await (await request("models")).json();
  for (const model of listing.models) models.set(model.name, model);
  $("model").replaceChildren(...listing.models.map(({ name }) => element("option", name)));
  document.querySelector("main").hidden = false;
  const asked = new URLSearchParams(location.search).get("model");
  listen();
  change(stateFromUrl(listing.default));
  if (asked && !models.has(asked)) $("about").prepend(element("strong", `“${asked}” is not served here. `));
}

$("login").onsubmit = (event) => {
  event.preventDefault();
  token.set($("token").value.trim());
  location.reload();
};
start().catch(showError);
