// A number field and a slider for each parameter of a model. A network's trained range is marked on the slider's track.

import { scaleOf } from "./scale.js";
import { element, short } from "./text.js";

// What goes before the name of one of the equation's own numbers in its label, unless its file describes it.
const MEANINGS = {
  A: "Flow amplitude",
  chi: "Sensitivity",
  decay: "Chemical's",
  width: "Jet's",
  offset: "Jet's",
  wavenumber: "Flow's",
  mu: "Diffusivity",
  mass: "Total",
  epsilon: "Memory",
  saturation: "Receptors'",
  secretion: "Rate of",
};

/** Fill `parent` with controls that call `set(name, value)`, and return a function that shows values in them. */
export function sliders(parent, { parameters, problem }, isSolved, set) {
  const rows = Object.entries(parameters).map(([name, parameter]) => {
    const isOwn = Object.hasOwn(MEANINGS, name) && !Object.hasOwn(problem.parameters, name);
    const meaning = parameter.description || (isOwn ? MEANINGS[name] : "");
    return row(name, meaning, parameter, isSolved, (value) => set(name, value));
  });
  parent.classList.toggle("solved", isSolved);
  parent.replaceChildren(...rows.map(({ node }) => node));
  return (values) => rows.forEach(({ name, show }) => show(values[name]));
}

/** Make a number field's arrows move by `step`, between round numbers within the allowed range, whose ends may be null. */
export function setArrows(field, step, [low, high]) {
  field.step = short(step);
  field.min = low === null ? "" : short(Math.ceil(low / step - 1e-9) * step, 12);
  field.max = high ?? "";
  // This takes the place of the browser's complaint about values between steps.
  field.title = high === null ? "The solver takes any physical value" : `${short(low, 6)} to ${short(high, 6)}`;
}

/** On the solver, the slider spans the range in the file, and the field takes any number. */
function row(name, meaning, parameter, isSolved, set) {
  const node = document.getElementById("parameter").content.firstElementChild.cloneNode(true);
  const [label, field, slider, marks] = node.children;
  const scale = scaleOf(isSolved ? { ...parameter, allowed: parameter.range } : parameter);
  const share = (value) => scale.position(value) / scale.steps;
  const [low, high] = parameter.range;

  label.append(meaning && `${meaning[0].toUpperCase()}${meaning.slice(1)} `, element("i", name));
  label.htmlFor = field.id = `parameter-${name}`;
  slider.id = `parameter-${name}-slider`;
  slider.ariaLabel = `${name} slider, ${isSolved ? "from" : "trained on"} ${short(low)} to ${short(high)}`;
  slider.max = scale.steps;
  slider.style.setProperty("--low", share(low));
  slider.style.setProperty("--high", share(high));
  for (const value of scale.marks) marks.appendChild(element("span", short(value))).style.setProperty("--at", share(value));

  let shown;
  field.onchange = () => set(Number.isFinite(field.valueAsNumber) ? field.valueAsNumber : shown);
  slider.oninput = () => set(scale.value(slider.valueAsNumber));
  function show(value) {
    if (value !== shown || !field.value) field.value = slider.ariaValueText = short(value, 6); // Typing goes on during play.
    slider.value = scale.position((shown = value));
    setArrows(field, scale.stepAt(value), isSolved ? [null, null] : parameter.allowed);
  }
  return { name, node, show };
}
