// What the map and the small plot share.

/** Clear a canvas and return its pen, which measures in CSS pixels and writes in the page's soft colour. */
export function blank(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.fillStyle = colour("soft");
  return pen;
}

export const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);

export function write(pen, text, x, y, align) {
  [pen.textAlign, pen.textBaseline] = [align, "middle"];
  pen.fillText(text.replace(/^-/, "−"), x, y);
}

/** About `count` round numbers from `low` to `high`. */
export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 3);
  const step = [1, 2, 5, 10].map((k) => k * 10 ** Math.floor(Math.log10(rough))).find((size) => size >= 0.8 * rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}
