// Cores too narrow for the map to show their shape. The page rings them and states their mass.

import { centre } from "./scene.js";

const HEAVY = 0.01; // the least share of all the mass that a core holds, in the 3 x 3 pixels around its brightest
const STEEP = 0.5; // and the least share of the mass in the 7 x 7

/** Each core's position in the map's plane and its share of the total `mass`. */
export function cores({ name, map, area, frame, shape: [columns, rows] }, mass) {
  if (name !== "density") return [];
  const found = [];
  map.forEach((value, index) => {
    if (9 * value * area < HEAVY * mass) return;
    const [i, j] = [Math.floor(index / rows), index % rows];
    const block = (reach) => {
      const steps = Array.from({ length: 2 * reach + 1 }, (_, k) => k - reach);
      const pixels = steps.flatMap((di) => steps.map((dj) => [i + di, j + dj]));
      return pixels.filter(([a, b]) => a >= 0 && a < columns && b >= 0 && b < rows).map(([a, b]) => a * rows + b);
    };
    const share = (reach) => (block(reach).reduce((sum, at) => sum + map[at], 0) * area) / mass;
    const brightest = block(3).every((at) => map[at] < value || (map[at] === value && at >= index));
    if (brightest && share(1) >= Math.max(HEAVY, STEEP * share(3))) {
      found.push({ at: [centre(frame[0], columns, i), centre(frame[1], rows, j)], share: share(1) });
    }
  });
  return found;
}
