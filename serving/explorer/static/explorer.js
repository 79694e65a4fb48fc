// The page: its controls, and the loops that keep the pictures up to date with its state.

import { UNRESOLVED, request, token } from "./api.js";
import { area } from "./axes.js";
import { download } from "./export.js";
import { gestures } from "./gestures.js";
import { drawHistory, fetchHistory, keyOf, shortOf } from "./history.js";
import { drawSeries, probeSeries, timeUnder } from "./kymograph.js";
import { isSolved, isSystem, modelOf, models, namesOf, ofCells, ofLayer, showsField } from "./models.js";
import { draw, probe } from "./plot.js";
import { Even } from "./scale.js";
import { fetchScene } from "./scene.js";
import { fetchSeries } from "./series.js";
import { setArrows, sliders } from "./sliders.js";
import { snippets } from "./snippets.js";
import { address, chosen, fromUrl, opening } from "./state.js";
import { $, element, inPi, listed, short } from "./text.js";
import { showVerdict } from "./verdict.js";

const PLAY_SECONDS = 5;
const REST_MS = 120; // of stillness before the fine picture is fetched and the URL is rewritten
const RETRY_MS = 1000;
const LATE_MS = 400; // until a picture that has not come greys out the old one. Any sooner, Play would flicker.
const TALLEST = 0.62; // of a phone's screen, beyond which the picture no longer stays above the controls

const current = () => modelOf(state);
const isMap = (shown) => shown?.state.kind === "snapshot";
const differ = (...pair) => new Set(pair.map((each) => JSON.stringify(each))).size > 1;

let state; // { model, engine, t, parameters, of, kind, view, along, particles, paths, follow, log }, replaced whole at each change
let scene; // the last one drawn
let past; // the plots over time, if they are those of the state
let pathsChosen = false; // Until the user has worked their switch, Play turns a network's paths on.
let showParameters;
let urlTimer;
let language = "curl";

/** The view that is shown. One that follows the core is centred where the last scene has it. */
function shownView() {
  if (!(state.follow && isMap(scene) && scene.state.follow && scene.view)) return state.view;
  return [...scene.view.slice(0, 2), state.view?.[2] ?? scene.view[2]];
}

function change(changes) {
  const before = state;
  state = { ...state, ...changes };
  const switched = state.model !== before?.model || state.engine !== before.engine;
  if (switched || differ(ofCells(state), ofCells(before))) forgetPast();
  if (switched) showModel();
  showControls();
  if (scene && !switched && "view" in changes) showMap();
  clearTimeout(urlTimer);
  urlTimer = setTimeout(() => history.replaceState(null, "", address(state)), REST_MS);
  expectScene();
  refresh(switched);
}

// Fetching. One scene is on its way at a time, and the states that pass meanwhile are never asked for. Once the controls
// have rested, a slow one that is no longer wanted is given up, which stops the solver.

let flight = null;
let wanted = false;
let isSettled = false; // whether the scene is as good as it will get
let nextFetch;

/** What takes long to answer anew. */
const demand = (asked) => [ofLayer(asked), asked.kind, asked.kind === "snapshot" && (isSolved(asked) || scene?.assessment.isSolved) && [asked.t, asked.paths]];

function refresh(abandon = false) {
  clearTimeout(nextFetch);
  showBusy(false);
  if (flight?.detail === "rough" && !abandon) {
    wanted = true;
    if (differ(demand(state), demand(flight.state))) nextFetch = setTimeout(refresh, LATE_MS, true);
  } else {
    flight?.abort();
    fetchAndShow("rough");
  }
}

async function fetchAndShow(detail) {
  clearTimeout(nextFetch);
  const mine = (flight = Object.assign(new AbortController(), { detail, state }));
  wanted = false;
  const failure = await update(state, detail, mine.signal).catch((error) => error);
  if (mine.signal.aborted) return;
  flight = null;
  if (wanted) return fetchAndShow("rough");

  if (failure) showFailure(failure);
  if (!failure || failure.status === UNRESOLVED) keepPast();
  if ([0, 503].includes(failure?.status)) nextFetch = setTimeout(refresh, RETRY_MS);
  else if (!failure && detail === "rough" && isMap(scene)) nextFetch = setTimeout(fetchAndShow, REST_MS, "fine");
  else showBusy(true);
}

async function update(asked, detail, signal) {
  const fetched = await (asked.kind === "snapshot" ? fetchScene(asked, area($("plot")), detail, signal) : fetchSeries(asked, signal));
  signal.throwIfAborted();
  showScene(fetched);
}

// The plots over time have a loop of their own, so that they also follow the parameters during play.

let pastFlight = null;

async function keepPast() {
  if (past || pastFlight) return;
  const { signal } = (pastFlight = new AbortController());
  await new Promise((resolve) => setTimeout(resolve, REST_MS));
  try {
    const fetched = await fetchHistory(state, signal);
    signal.throwIfAborted();
    past = fetched;
    showPast();
  } catch (error) {
    if (signal.aborted) return;
    showError(error);
  }
  pastFlight = null;
  showBusy(isSettled);
}

function stopPast() {
  pastFlight?.abort();
  pastFlight = null;
}

function forgetPast() {
  stopPast();
  past = null;
  $("over-time").classList.add("outdated");
  $("collapse").hidden = $("no-collapse").hidden = true;
}

// Showing

function showBusy(settled) {
  isSettled = settled;
  $("plot").ariaBusy = String(!settled || Boolean(pastFlight));
}

function showModel() {
  const model = current();
  const { problem, parameters, cells, fields, graphs } = model;
  const mass = typeof problem.mass === "number" ? `, mass ${inPi(problem.mass)}` : "";
  const facts = `${problem.dim}D${mass}, t up to ${problem.final_time}.`;
  $("about").textContent = problem.description ? `${problem.description.replace(/\.$/, "")}. ${facts}` : facts;
  const times = [0, problem.final_time];
  setArrows($("t"), new Even({ range: times, allowed: times }).step, isSolved(state) ? [0, null] : times);

  const option = (name, text = name) => Object.assign(element("option", text), { value: name });
  const group = (label, names) => names.length > 0 && Object.assign(element("optgroup", ...names.map((name) => option(name))), { label });
  const layers = isSystem(model) ? [group("Populations", cells), group("Fields", fields)] : [option(cells[0], "Density"), option(fields[0], "Chemical")];
  $("of").replaceChildren(...layers.filter(Boolean));
  $("engine").hidden = model.engine === "solver";
  $("graphs").replaceChildren(...graphs.map((file) => Object.assign(element("button", file), { type: "button", onclick: () => save(file) })));

  $("parameters").hidden = !Object.keys(parameters).length;
  $("trained").hidden = $("parameters").hidden || isSolved(state);
  const set = (name, value) => change({ parameters: { ...state.parameters, [name]: value } });
  showParameters = sliders($("parameters"), model, isSolved(state), set);
}

function showPast() {
  $("over-time").classList.remove("outdated");
  drawHistory($("history"), past, state.t);
  $("key").replaceChildren(...keyOf(past));
  const { collapse, final } = past;
  $("no-collapse").hidden = collapse !== null;
  $("no-collapse").textContent = `no collapse by t = ${short(final)}`;
  const mark = $("collapse");
  mark.hidden = typeof collapse !== "number";
  if (mark.hidden) return;
  mark.style.setProperty("--at", collapse / final);
  mark.dataset.side = collapse < final / 2 ? "right" : "left";
  mark.textContent = `collapse at ${short(collapse)}`;
  mark.title = mark.ariaLabel = `Go to the collapse, at t = ${short(collapse)}`;
}

function showControls() {
  for (const id of ["model", "engine", "t", "of", "along", "log"]) $(id).value = state[id];
  for (const id of ["particles", "paths", "follow"]) $(id).checked = state[id];
  for (const radio of document.getElementsByName("kind")) radio.checked = radio.value === state.kind;
  $("view").dataset.kind = state.kind;
  $("projection").hidden = current().problem.dim !== 3;
  $("paths").disabled = !state.particles;
  $("log").disabled = showsField(state);
  $("t-slider").value = (state.t / current().problem.final_time) * $("t-slider").max;
  $("t-slider").ariaValueText = state.t;
  const isHome = state.view === null && !state.follow;
  $("plot").classList.toggle("zoomed", !isHome && state.kind === "snapshot");
  $("home").disabled = isHome;
  showParameters(state.parameters);
}

function showScene(fetched) {
  scene = fetched;
  const { model, t, kind } = scene.state;
  $("error").hidden = true;
  showVerdict(scene.assessment, scene.refusal);
  const values = listed(chosen(scene.state));
  const times = isMap(scene) ? `at ${listed({ t })}` : `up to ${listed({ t: scene.times.at(-1) })}`;
  $("shown").textContent = `${model} ${times}${values && `, ${values}`}`;
  const narrow = scene.cores.map(({ share }) => `; a narrow core holds ${short(100 * share, 2)}% of the mass`);
  const title = { snapshot: "Map", profiles: "Profiles", kymograph: "Kymograph" }[kind];
  $("plot").ariaLabel = `${title} of ${scene.label} for ${$("shown").textContent}${narrow.join("")}`;
  showMap();
  showExports();
  showOutdated("");
  if (past) drawHistory($("history"), past, t);
  if (scene.state !== state) expectScene();
}

function showMap() {
  $("legend").textContent = (isMap(scene) ? draw : drawSeries)($("plot"), scene, { ...state, view: shownView() });
  $("legend").className = !isMap(scene) ? "" : scene.film ? "paths" : "cells";
}

function showExports() {
  const offer = (id, file) => ($(id).textContent = $(id).dataset.download = file);
  offer("table", `${namesOf(scene.state).file}${isMap(scene) ? "" : `-${scene.state.kind}`}.csv`);
  offer("cells", scene.film ? "paths.csv" : "particles.npy");
  $("cells").hidden = !(scene.state.particles && scene.particles?.length);
  const code = snippets[language](scene);
  if (code === $("snippet").textContent) return; // and so stays selected
  $("snippet").textContent = code;
  $("copied").textContent = "";
}

let lateTimer = null;

function expectScene() {
  lateTimer ??= setTimeout(() => {
    showOutdated(isSolved(state) ? "Solving…" : "Updating…");
    if (isSolved(state)) stopPast(); // The scene may be waiting for the run that those plots are taking further.
  }, LATE_MS);
}

/** Grey out all that tells of the last scene, and say why; or, without a reason, show it as current. */
function showOutdated(reason, cause = "", wayOn = null) {
  clearTimeout(lateTimer);
  lateTimer = null;
  $("outdated").textContent = reason;
  $("cause").textContent = cause;
  $("way-on").hidden = !wayOn;
  $("way-on").textContent = wayOn?.text;
  $("way-on").onclick = () => change(wayOn.changes);
  $("view").classList.toggle("outdated", Boolean(reason));
  $("export").disabled = Boolean(reason);
}

function showFailure(error) {
  if (![0, 503].includes(error.status)) pause();
  if (error.status === UNRESOLVED) {
    const t = shortOf(error);
    const isEarlier = t < state.t && state.kind === "snapshot" && !(state.particles && state.paths);
    $("error").hidden = true;
    showOutdated(isSolved(state) ? "The solver refuses this query" : "No answer is within the tolerance", error.message, isEarlier ? { text: `Show t = ${t}`, changes: { t } } : null);
    return;
  }
  showError(error);
  const solverAnswers = !isSolved(state) && error.message.includes('engine="solver"');
  if (scene?.state !== state) showOutdated("No answer to this query", "", solverAnswers ? { text: "Ask the solver", changes: { engine: "solver" } } : null);
}

function showError(error) {
  const locked = error.status === 401;
  $("error").textContent = locked ? "The service refused this token." : error.message;
  $("error").hidden = locked && !token.get();
  $("login").hidden = !locked;
  if (locked) $("token").focus();
}

// Playing. The clock waits for a picture that is slow to come, so that no stretch of time is skipped.

let playing = null;

function play() {
  const end = current().problem.final_time;
  let [share, before] = [state.t > 0 && state.t < end ? state.t / end : 0, null];
  if (!pathsChosen && !isSolved(state)) change({ paths: true });
  $("play").textContent = "Pause";
  playing = requestAnimationFrame(function advance(now) {
    if (flight?.detail !== "rough") {
      share = Math.min(1, share + Math.min(now - (before ?? now), 200) / 1000 / PLAY_SECONDS);
      before = now;
      change({ t: timeAt(share) });
    }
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
  const end = current().problem.final_time;
  return share < 1 ? Math.min(end, Number(short(share * end, 4))) : end;
}

// Controls

function listen() {
  const on = (id, event, changes) => $(id).addEventListener(event, ({ target }) => change(changes(target)));
  for (const id of ["model", "t", "t-slider"]) $(id).addEventListener("input", pause);
  $("t").addEventListener("focus", pause);
  on("model", "change", (select) => opening(models.get(select.value), state));
  on("t", "change", (input) => ({ t: Number.isFinite(input.valueAsNumber) ? input.valueAsNumber : state.t }));
  on("t-slider", "input", (slider) => ({ t: timeAt(slider.value / slider.max) }));
  on("along", "change", (select) => ({ along: select.value, view: null }));
  for (const id of ["engine", "of", "kind"]) on(id, "change", (control) => ({ [id]: control.value }));
  on("log", "change", (select) => ({ log: JSON.parse(select.value) }));
  for (const id of ["particles", "paths"]) on(id, "change", (box) => ({ [id]: box.checked }));
  $("paths").addEventListener("change", () => (pathsChosen = true));
  on("follow", "change", (box) => ({ follow: box.checked, view: shownView() }));
  on("home", "click", () => ({ view: null, follow: false }));
  $("collapse").addEventListener("click", pause);
  on("collapse", "click", () => ({ t: timeAt(past.collapse / past.final) }));
  // Zooming keeps to the core. Panning lets it go.
  const look = (view, isZoom) => change({ view, follow: state.follow && isZoom });
  const zoom = gestures($("plot"), () => ({ scene, view: shownView() }), look);
  $("closer").onclick = () => zoom(2);
  $("farther").onclick = () => zoom(0.5);
  $("play").onclick = () => (playing === null ? play() : pause());
  $("plot").onpointermove = ({ offsetX: x, offsetY: y }) => {
    if (scene) $("probe").textContent = isMap(scene) ? probe($("plot"), scene, shownView(), x, y) : probeSeries($("plot"), scene, x, y);
  };
  $("plot").onpointerleave = () => ($("probe").textContent = "");
  $("plot").onclick = ({ offsetX: x, offsetY: y }) => {
    const t = scene && !isMap(scene) ? timeUnder($("plot"), scene, x, y) : null;
    if (t === null) return;
    pause();
    change({ t: Number(short(t)) });
  };
  for (const button of document.querySelectorAll("[data-copy]")) button.onclick = () => copy(button.dataset.copy);
  for (const button of document.querySelectorAll("[data-download]")) button.onclick = () => save(button.dataset.download);
  new ResizeObserver(redraw).observe($("plot"));
  new ResizeObserver(() => $("picture").classList.toggle("tall", $("picture").offsetHeight > TALLEST * innerHeight)).observe($("picture"));
  matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
}

const save = (file) => download(file, scene).catch(showError);

/** A map is fetched for its size, but a query that was refused is not asked again. */
function redraw() {
  if (past) drawHistory($("history"), past, state.t);
  if (!scene) return;
  showMap();
  if (scene.state === state || flight) refresh();
}

async function copy(wish) {
  language = wish;
  showExports();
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
  change(fromUrl(models.get(asked) ?? models.get(listing.default)));
  if (asked && !models.has(asked)) $("about").prepend(element("strong", `“${asked}” is not served here. `));
}

$("login").onsubmit = (event) => {
  event.preventDefault();
  token.set($("token").value.trim());
  location.reload();
};
start().catch(showError);
