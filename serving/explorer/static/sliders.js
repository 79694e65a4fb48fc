// A number field and a slider for each parameter of a model. The trained range is marked on the slider's track.

import { scaleOf } from "./scale.js";
import { element, short } from "./text.js";

// What goes before a name in its label.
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
export function sliders(parent, parameters, set) {
  const rows = Object.entries(parameters).map(([name, parameter]) => row(name, parameter, (value) => set(name, value)));
  parent.replaceChildren(...rows.map(({ node }) => node));
  return (values) => rows.forEach(({ name, show }) => show(values[name]));
}

/** Make a number field's arrows move by `step`, between round numbers within the allowed range. */
export function setArrows(field, step, [low, high]) {
  field.step = short(step);
  field.min = short(Math.ceil(low / step - 1e-9) * step, 12);
  field.max = high;
  field.title = `${short(low, 6)} to ${short(high, 6)}`; // in place of the browser's complaint about values between steps
}

function row(name, parameter, set) {
  const node = document.getElementById("parameter").content.firstElementChild.cloneNode(true);
  const [label, field, slider, marks] = node.children;
  const scale = scaleOf(parameter);
  const share = (value) => scale.position(value) / scale.steps;
  const [low, high] = parameter.range;

  label.append(Object.hasOwn(MEANINGS, name) ? `${MEANINGS[name]} ` : "", element("i", name));
  label.htmlFor = field.id = `parameter-${name}`;
  slider.id = `parameter-${name}-slider`;
  slider.ariaLabel = `${name} slider, trained on ${short(low)} to ${short(high)}`;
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
    setArrows(field, scale.stepAt(value), parameter.allowed);
  }
  return { name, node, show };
}
