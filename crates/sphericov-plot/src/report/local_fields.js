"use strict";
// The covariance of the local fields between each cell and a chosen one `lag` steps earlier. The formula is that of the
// automatic estimate's manual. `shapes` has each cell's two log sizes, the six entries of its ellipse, and any detours.
function localFields({ fields, polynomial, bend, drift }, shapes, places, chosen, lag) {
  const axes = [0, 1, 2];
  const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
  const cross = (a, b) => axes.map((i) => a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3]);
  const determinant = (m) => dot(m[0], cross(m[1], m[2]));
  const site = (cell) => {
    const [lat, lon] = [0, 1].map((i) => (places[2 * cell + i] * Math.PI) / 180);
    const width = (2 * shapes.length) / places.length;
    const [level, ownLevel, a, b, c, d, e, f, ...detours] = shapes.subarray(width * cell, width * (cell + 1));
    const place = [Math.cos(lat) * Math.cos(lon), Math.cos(lat) * Math.sin(lon), Math.sin(lat)];
    return { level, ownLevel, place, detours, ellipse: [[a, d, e], [d, b, f], [e, f, c]] };
  };
  // Rodrigues's formula, for the turn of the drift over the lag.
  const speed = Math.hypot(...drift);
  const [axis, sin, cos] = [drift.map((x) => x / (speed || 1)), Math.sin(lag * speed), Math.cos(lag * speed)];
  const turn = (x) => cross(axis, x).map((across, i) => cos * x[i] + sin * across + (1 - cos) * dot(axis, x) * axis[i]);
  const still = site(chosen);
  const half = still.ellipse.map(turn);
  const moved = { place: turn(still.place), ellipse: axes.map((i) => turn(half.map((row) => row[i]))) };

  const measure = (u, v) => {
    const mean = axes.map((i) => axes.map((j) => (u.ellipse[i][j] + v.ellipse[i][j]) / 2));
    const d = axes.map((i) => u.place[i] - v.place[i]);
    const solved = axes.map((i) => dot(cross(mean[(i + 1) % 3], mean[(i + 2) % 3]), d) / determinant(mean));
    const weight = (determinant(u.ellipse) * determinant(v.ellipse)) ** 0.25 / Math.sqrt(determinant(mean));
    const around = u.detours.reduce((sum, x, k) => sum + (x - still.detours[k]) ** 2, 0);
    return [Math.sqrt(3 * (Math.abs(dot(d, solved)) + around)), weight * (1 - bend + bend * dot(u.place, still.place))];
  };
  return (cell) => {
    const own = site(cell);
    const measures = [still, moved].map((other) => measure(own, other));
    return fields.reduce((sum, { variance, range, rate, power, moves }) => {
      const [distance, weight] = measures[Number(moves)];
      const x = distance / range;
      const levels = moves ? own.level + still.level : own.ownLevel + still.ownLevel;
      const tail = Math.exp(power * levels - rate * Math.abs(lag) - x);
      return sum + variance * weight * tail * polynomial.reduce((all, c, k) => all + c * x ** (k + 1), 1);
    }, 0);
  };
}
