// Cores too narrow for the map to show their shape. The page rings them and states the mass inside the ring.

import { centre } from "./ranges.js";

const HEAVY = 0.01; // the least share of all the mass that a core holds, in the 3 x 3 pixels around its brightest
const STEEP = 0.5; // and the least share of the mass in the 7 x 7
const RING = 10; // its radius on the screen, unless the map's pixels are so large that it would not hold those 3 x 3

/** For a map of this `width` on the screen: each core's position, its ring's radius there, and its share of `mass`. */
export function cores({ map, area, frame, shape: [columns, rows] }, mass, width) {
  const pixel = width / columns;
  const ring = Math.max(RING / pixel, 1.5);
  const found = [];
  map.forEach((value, index) => {
    const [i, j] = [Math.floor(index / rows), index % rows];
    const margin = Math.min(i, j, columns - 1 - i, rows - 1 - j);
    if (9 * value * area < HEAVY * mass || margin < Math.max(ring, 3)) return; // The mass beyond the edge is unknown.
    const square = (reach) => {
      const steps = Array.from({ length: 2 * reach + 1 }, (_, k) => k - reach);
      return steps.flatMap((di) => steps.map((dj) => ({ at: index + di * rows + dj, distance: Math.hypot(di, dj) })));
    };
    const share = (pixels) => (pixels.reduce((sum, { at }) => sum + map[at], 0) * area) / mass;
    const brightest = square(3).every(({ at }) => map[at] < value || (map[at] === value && at >= index));
    if (brightest && share(square(1)) >= Math.max(HEAVY, STEEP * share(square(3)))) {
      const inside = square(Math.floor(ring)).filter(({ distance }) => distance <= ring);
      found.push({ at: [centre(frame[0], columns, i), centre(frame[1], rows, j)], radius: ring * pixel, share: share(inside) });
    }
  });
  return found;
}
