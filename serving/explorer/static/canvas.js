// What the large picture and the small plots share.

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

/** Upright text is moved along, where it would pass a side of the canvas. */
export function write(pen, text, x, y, align) {
  const signed = text.replace(/^-/, "−");
  const { width } = pen.measureText(signed);
  const left = x - width * { left: 0, center: 0.5, right: 1 }[align];
  const { b: turn, e: shift } = pen.getTransform();
  const [least, most] = [0, pen.canvas.width].map((side) => (side - shift) / devicePixelRatio);
  [pen.textAlign, pen.textBaseline] = ["left", "middle"];
  pen.fillText(signed, turn ? left : Math.max(least + 1, Math.min(left, most - width - 1)), y);
}

/** About `count` round numbers from `low` to `high`. */
export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 3);
  const step = [1, 2, 5, 10].map((k) => k * 10 ** Math.floor(Math.log10(rough))).find((size) => size >= 0.8 * rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}
