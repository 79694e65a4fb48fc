// The page: its controls, and the loop that keeps the pictures up to date with its state.

import { request, token } from "./api.js";
import { cores } from "./cores.js";
import { download } from "./export.js";
import { fetchFilm } from "./film.js";
import { gestures } from "./gestures.js";
import { drawHistory, fetchHistory } from "./history.js";
import { area, draw, probe } from "./plot.js";
import { Even } from "./scale.js";
import { fetchScene } from "./scene.js";
import { setArrows, sliders } from "./sliders.js";
import { snippets } from "./snippets.js";
import { address, chosen, fromUrl, opening } from "./state.js";
import { $, element, inPi, listed, short } from "./text.js";
import { showVerdict } from "./verdict.js";

const PLAY_SECONDS = 5;
const REST_MS = 120; // of stillness before the fine picture is fetched and the URL is rewritten
const RETRY_MS = 1000;
const LATE_MS = 400; // until a picture that has not come greys out the old one. Any sooner, Play would flicker.

const models = new Map();
const current = () => models.get(state.model);
const physics = ({ model, parameters }) => ({ model, parameters });

let state; // { model, t, parameters, view, along, chemical, particles, paths, follow, log }, replaced whole at each change
let scene; // the last one drawn
let past; // the peak and the spread over time
let pathsChosen = false; // Until the user has worked their switch, Play turns the paths on.
let showParameters;
let urlTimer;
let language = "curl";

/** The view that is shown. One that follows the core is centred where the last scene has it. */
function shownView() {
  if (!(state.follow && scene?.state.follow)) return state.view;
  return [...scene.view.slice(0, 2), state.view?.[2] ?? scene.view[2]];
}

function change(changes) {
  const switched = changes.model !== undefined && changes.model !== state?.model;
  state = { ...state, ...changes };
  if (changes.parameters) {
    $("history").classList.add("outdated");
    $("collapse").hidden = true;
  }
  if (switched) showModel();
  showControls();
  if (scene && !switched && "view" in changes) showMap();
  clearTimeout(urlTimer);
  urlTimer = setTimeout(() => history.replaceState(null, "", address(state, current())), REST_MS);
  expectScene();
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
  const failure = await update(state, current().problem, detail, mine.signal).catch((error) => error);
  if (mine.signal.aborted) return;
  flight = null;
  if (failure) showError(failure);
  if (failure && !wanted && scene?.state !== state) showOutdated("No answer to this query");

  if (wanted) fetchAndShow("rough");
  else if ([0, 503].includes(failure?.status)) nextFetch = setTimeout(refresh, RETRY_MS);
  else if (!failure && detail === "rough") nextFetch = setTimeout(fetchAndShow, REST_MS, "fine");
  else $("plot").ariaBusy = "false";
}

async function update(asked, problem, detail, signal) {
  const { width, height } = area($("plot"));
  const fetched = await fetchScene(asked, problem, width / height, detail, signal);
  const film = asked.particles && asked.paths ? await fetchFilm(physics(asked), problem, signal) : null;
  signal.throwIfAborted();
  const mass = typeof problem.mass === "number" ? problem.mass : asked.parameters[problem.mass.name ?? "mass"];
  showScene({ ...fetched, film, cores: cores(fetched, mass, width) });
  if (detail === "fine") {
    past = await fetchHistory(physics(asked), problem, signal);
    $("history").classList.remove("outdated");
    showCollapse(past.collapse, problem.final_time);
  }
  if (past) drawHistory($("history"), past, asked.t);
}

// Showing

function showModel() {
  const { problem, parameters } = current();
  const mass = typeof problem.mass === "number" ? `, mass ${inPi(problem.mass)}` : "";
  const facts = `${problem.dim}D${mass}, t up to ${problem.final_time}.`;
  $("about").textContent = problem.description ? `${problem.description}. ${facts}` : facts;
  const times = [0, problem.final_time];
  setArrows($("t"), new Even({ range: times, allowed: times }).step, times);
  $("projection").hidden = problem.dim !== 3;
  $("trained").hidden = $("parameters").hidden = !Object.keys(parameters).length;
  showParameters = sliders($("parameters"), parameters, (name, value) => change({ parameters: { ...state.parameters, [name]: value } }));
}

/** Mark the time of collapse, if there is one, on the time slider. */
function showCollapse(t, end) {
  const mark = $("collapse");
  mark.hidden = t === null;
  if (t === null) return;
  mark.style.setProperty("--at", t / end);
  mark.dataset.side = t < end / 2 ? "right" : "left";
  mark.title = mark.ariaLabel = `Go to the collapse, at t = ${short(t)}`;
}

function showControls() {
  for (const id of ["model", "t", "along"]) $(id).value = state[id];
  for (const id of ["chemical", "log"]) $(id).value = state[id];
  for (const id of ["particles", "paths", "follow"]) $(id).checked = state[id];
  $("paths").disabled = !state.particles;
  $("log").disabled = state.chemical;
  $("t-slider").value = (state.t / current().problem.final_time) * $("t-slider").max;
  $("t-slider").ariaValueText = state.t;
  const isHome = state.view === null && !state.follow;
  $("plot").classList.toggle("zoomed", !isHome);
  $("home").disabled = isHome;
  showParameters(state.parameters);
}

function showScene(fetched) {
  scene = fetched;
  const { model, t } = scene.state;
  $("error").hidden = true;
  showVerdict(scene.assessment);
  $("shown").textContent = `${model} at ${listed({ t, ...chosen(scene.state, models.get(model)) })}`;
  const narrow = scene.cores.map(({ share }) => `; a narrow core holds ${short(100 * share, 2)}% of the mass`);
  $("plot").ariaLabel = `Map of ${scene.label} for ${$("shown").textContent}${narrow.join("")}`;
  showMap();
  showExports();
  showOutdated("");
  if (scene.state !== state) expectScene();
}

function showMap() {
  $("legend").textContent = draw($("plot"), scene, { ...state, view: shownView() });
  $("legend").classList.toggle("paths", Boolean(scene.film));
}

function showExports() {
  const offer = (id, file) => ($(id).textContent = $(id).dataset.download = file);
  offer("table", `${scene.name}.csv`);
  offer("cells", scene.film ? "paths.csv" : "particles.npy");
  $("cells").hidden = !scene.state.particles;
  const code = snippets[language](scene, models.get(scene.state.model));
  if (code === $("snippet").textContent) return; // and so stays selected
  $("snippet").textContent = code;
  $("copied").textContent = "";
}

let lateTimer = null;

function expectScene() {
  lateTimer ??= setTimeout(showOutdated, LATE_MS, "Updating…");
}

/** Grey out all that tells of the last scene, and say why; or, without a reason, show it as current. */
function showOutdated(reason) {
  clearTimeout(lateTimer);
  lateTimer = null;
  $("outdated").textContent = reason;
  $("view").classList.toggle("outdated", Boolean(reason));
  $("export").disabled = Boolean(reason);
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
  if (!pathsChosen) change({ paths: true });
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
  on("model", "change", (select) => opening(models.get(select.value)));
  on("t", "change", (input) => ({ t: Number.isFinite(input.valueAsNumber) ? input.valueAsNumber : state.t }));
  on("t-slider", "input", (slider) => ({ t: timeAt(slider.value / slider.max) }));
  on("along", "change", (select) => ({ along: select.value, view: null }));
  for (const id of ["chemical", "log"]) on(id, "change", (select) => ({ [id]: JSON.parse(select.value) }));
  for (const id of ["particles", "paths"]) on(id, "change", (box) => ({ [id]: box.checked }));
  $("paths").addEventListener("change", () => (pathsChosen = true));
  on("follow", "change", (box) => ({ follow: box.checked, view: shownView() }));
  on("home", "click", () => ({ view: null, follow: false }));
  $("collapse").addEventListener("click", pause);
  on("collapse", "click", () => ({ t: timeAt(past.collapse / current().problem.final_time) }));
  // Zooming keeps to the core. Panning lets it go.
  const look = (view, isZoom) => change({ view, follow: state.follow && isZoom });
  const zoom = gestures($("plot"), () => ({ scene, view: shownView() }), look);
  $("closer").onclick = () => zoom(2);
  $("farther").onclick = () => zoom(0.5);
  $("play").onclick = () => (playing === null ? play() : pause());
  $("plot").onpointermove = (at) => ($("probe").textContent = scene ? probe($("plot"), scene, shownView(), at.offsetX, at.offsetY) : "");
  $("plot").onpointerleave = () => ($("probe").textContent = "");
  for (const button of document.querySelectorAll("[data-copy]")) button.onclick = () => copy(button.dataset.copy);
  for (const button of document.querySelectorAll("[data-download]")) {
    button.onclick = () => download(button.dataset.download, scene).catch(showError);
  }
  new ResizeObserver(() => scene && refresh()).observe($("plot"));
  matchMedia("(prefers-color-scheme: dark)").onchange = () => refresh();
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
