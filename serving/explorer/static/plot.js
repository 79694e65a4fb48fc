// Draws a scene on a canvas: the map, the cells, axes and a colour bar.

import { area, coordinates, drawAcross, drawColourBar, drawTitle, drawUpright, inside, placing } from "./axes.js";
import { blank, write } from "./canvas.js";
import { drawCells } from "./cells.js";
import { colourScale, picture } from "./colours.js";
import { curveBox, drawCurve, drawLevels } from "./curve.js";
import { drawDomain } from "./domain.js";
import { AXES, centre, length, zoomed } from "./ranges.js";
import { short } from "./text.js";

/** Draw the scene in the state's view, which may have moved on since it was fetched. Returns the cells' legend. */
export function draw(canvas, scene, { view, log }) {
  const pen = blank(canvas);
  const box = area(canvas);
  const frame = zoomed(scene.home, view);
  const { toX, toY } = placing(box, frame);
  const place = ([x, y]) => [toX(x), toY(y)];
  const colours = colourScale(scene, log);

  const legend = inside(pen, box, colours.palette, () => {
    const cells = scene.dim === 1 ? drawCurve(pen, scene, colours, box, toX) : drawMap(pen, scene, colours, box, place);
    drawDomain(pen, scene, frame, place, "#fff");
    return cells;
  });
  drawAcross(pen, box, frame[0], AXES[scene.plane[0]]);
  if (scene.dim === 1) {
    drawLevels(pen, colours, curveBox(box, scene));
  } else {
    drawUpright(pen, box, frame[1], AXES[scene.plane[1]]);
    drawColourBar(pen, colours, box);
  }
  drawTitle(pen, box, scene.label, colours);
  return legend;
}

function drawMap(pen, scene, { palette, level, marks }, box, place) {
  const [[left, bottom], [right, top]] = [0, 1].map((end) => place(scene.frame.map((range) => range[end])));
  const map = picture(palette, ...scene.shape, (i, j) => level(scene.map[i * scene.shape[1] + j]));
  pen.drawImage(map, left, top, right - left, bottom - top);
  if (scene.name === "chemical") drawContours(pen, scene, marks(10), place);
  const legend = scene.state.particles ? drawCells(pen, scene, box.width * box.height, place) : "";
  for (const core of scene.cores) drawCore(pen, ...place(core.at), core, palette, box);
  return legend;
}

/** Its label stays on the map: beside an edge it moves inwards, and at the top it goes below the ring. */
function drawCore(pen, x, y, { radius, share }, palette, box) {
  if (x < box.left || x > box.right || y < box.top || y > box.bottom) return;
  [pen.strokeStyle, pen.fillStyle] = ["#fff", `rgb(${palette.at(-1).slice(0, 3)})`];
  pen.beginPath();
  pen.arc(x, y, 2.5, 0, 2 * Math.PI);
  pen.fill();
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.stroke();
  const text = `${short(100 * share, 2)}% of the mass`;
  const width = pen.measureText(text).width + 10;
  pen.fillStyle = "#000b";
  const left = Math.max(box.left + 2, Math.min(x - width / 2, box.right - 2 - width));
  const top = y - radius - 24 > box.top ? y - radius - 24 : y + radius + 6;
  pen.fillRect(left, top, width, 18);
  pen.fillStyle = "#fff";
  write(pen, text, left + width / 2, top + 9.5, "center");
}

/** In each square of four pixels, join the places on its sides where the map passes a level. */
function drawContours(pen, { map, frame, shape: [columns, rows] }, levels, place) {
  const sides = [[0, 0, 1, 0], [1, 0, 1, 1], [1, 1, 0, 1], [0, 1, 0, 0]];
  pen.beginPath();
  for (const level of levels) {
    const above = map.map((value) => value > level);
    for (let at = 0; at < (columns - 1) * rows; at++) {
      const [i, j] = [Math.floor(at / rows), at % rows];
      if (j === rows - 1 || (above[at] + above[at + 1] + above[at + rows] + above[at + rows + 1]) % 4 === 0) continue;
      const crossings = sides.flatMap(([a, b, c, d]) => {
        const [from, to] = [map[at + a * rows + b], map[at + c * rows + d]];
        const share = (level - from) / (to - from);
        const [x, y] = [centre(frame[0], columns, i + a + share * (c - a)), centre(frame[1], rows, j + b + share * (d - b))];
        return from > level === to > level || Number.isNaN(share) ? [] : [place([x, y])];
      });
      crossings.forEach((point, k) => (k % 2 ? pen.lineTo(...point) : pen.moveTo(...point)));
    }
  }
  pen.strokeStyle = "#fff5";
  pen.stroke();
}

/** The position and the value under a point of the canvas, in words. */
export function probe(canvas, scene, view, x, y) {
  const at = coordinates(canvas, zoomed(scene.home, view), x, y).slice(0, scene.dim);
  const [i, j = 0] = at.map((value, k) => Math.floor((scene.shape[k] * (value - scene.frame[k][0])) / length(scene.frame[k])));
  if (i < 0 || j < 0 || i >= scene.shape[0] || j >= scene.shape[1]) return "";
  const digits = Math.max(0, 3 - Math.floor(Math.log10(length(scene.frame[at.length - 1]))));
  const position = at.map((value, k) => `${AXES[scene.plane[k]]} = ${value.toFixed(digits)}`);
  const value = scene.map[i * scene.shape[1] + j];
  return `${position.join(", ")}: ${Number.isNaN(value) ? "beyond the wall" : short(value)}`;
}
