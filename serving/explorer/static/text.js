// Numbers and text for the page. Text from a URL or a bundle only ever becomes a text node.

export const $ = (id) => document.getElementById(id);

export function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

export const short = (value, digits = 3) => String(Number(value.toPrecision(digits)));

/** In at most about six characters. */
export const label = (value) => (short(value).length > 5 ? Number(short(value, 2)).toExponential().replace("+", "") : short(value));

/** As a multiple of π, if it is a round one. */
export const inPi = (value) => (Math.abs(short(value / Math.PI) * Math.PI - value) < 1e-6 * value ? `${short(value / Math.PI)}π` : short(value));

/** Such as "t = 0.02, A = 40". */
export const listed = (values) =>
  Object.entries(values)
    .map(([name, value]) => `${name} = ${short(value, 6)}`)
    .join(", ");
