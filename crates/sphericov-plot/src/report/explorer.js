{
  const element = (id) => document.getElementById(id);
  const data = JSON.parse(element("data").textContent);
  const unpack = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const floats = (text) => unpack(text, Float32Array);
  const functions = unpack(data.functions, Int16Array);
  const [steps, amplitude, variance] = [data.steps, data.amplitude, data.variance].map(floats);
  const [places, presence] = [data.places, data.presence].map(floats);
  const [lags, isotropic] = [data.lags.map(floats), data.isotropic.map(floats)];
  const { columns, count } = data;
  const rows = presence.length / columns;
  const [left, top, width, height] = data.rectangle;
  const svg = element("explorer").firstElementChild;

  const perCell = (value) => Float64Array.from(presence, (_, cell) => value(cell));
  const sum = (term) => {
    let total = 0;
    for (let k = 0; k < count; k++) total += term(k);
    return total;
  };
  const chord = (u, v) => {
    const [lat1, lon1, lat2, lon2] = [2 * u, 2 * u + 1, 2 * v, 2 * v + 1].map((i) => (places[i] * Math.PI) / 180);
    return 2 * Math.sqrt(Math.sin((lat1 - lat2) / 2) ** 2 + Math.cos(lat1) * Math.cos(lat2) * Math.sin((lon1 - lon2) / 2) ** 2);
  };
  const atChord = (table, length) => {
    const position = Math.sqrt(length / data.reach) * (table.length - 1);
    const below = Math.min(Math.floor(position), table.length - 2);
    return table[below] + (position - below) * (table[below + 1] - table[below]);
  };
  const number = (x) => String(Number(x.toPrecision(3))).replace("-", "−");
  const angle = (x, letters) => `${Number(Math.abs(x).toFixed(2))}°${letters[x < 0 ? 0 : 1]}`;
  const name = (cell) => `${angle(places[2 * cell], "SN")} ${angle(places[2 * cell + 1], "WE")}`;

  let chosen = variance.reduce((best, x, cell) => (presence[cell] === 1 && (presence[best] < 1 || x > variance[best]) ? cell : best), 0);
  let values;

  // The covariance of each cell with the chosen one, as a share of the unit.
  function ownCovariance(lag) {
    const middle = lags[Math.abs(lag)];
    const entry = (j, k) => (lag < 0 ? middle[k * count + j] : middle[j * count + k]);
    // C_h(u, v) = E(u)·M_h·E(v) + s(u)·s(v)·k_h(|u − v|), or plus the local fields, as a share of the unit.
    const weights = Array.from({ length: count }, (_, j) => steps[chosen] * sum((k) => entry(j, k) * functions[chosen * count + k]));
    const smooth = (cell) => steps[cell] * sum((k) => weights[k] * functions[cell * count + k]);
    const local = data.local
      ? localFields(data.local, floats(data.local.shapes), places, chosen, lag)
      : (cell) => amplitude[cell] * amplitude[chosen] * atChord(isotropic[Math.abs(lag)], chord(cell, chosen));
    return perCell((cell) => smooth(cell) + local(cell));
  }

  // The same for another variable, which is known for a few cells only. The nearest of those becomes the chosen one.
  function crossCovariance({ cells, correlations }, variances) {
    chosen = cells.reduce((best, cell) => (chord(cell, chosen) < chord(best, chosen) ? cell : best));
    const map = unpack(correlations, Int8Array).subarray(cells.indexOf(chosen) * presence.length);
    return perCell((cell) => (map[cell] / 127) * Math.sqrt(variances[cell] * variance[chosen]));
  }

  function draw() {
    const variables = element("variable");
    const other = data.others[variables.selectedIndex - 1];
    element("lag").disabled = Boolean(other);
    const lag = other ? 0 : Number(element("lag").value);
    const kind = element("kind").value;
    const variances = other ? floats(other.variance) : variance;
    values = other ? crossCovariance(other, variances) : ownCovariance(lag);
    let peak = 1;
    if (kind === "correlation") {
      values = values.map((x, cell) => x / Math.sqrt(variances[cell]) / Math.sqrt(variance[chosen]) || 0);
    } else {
      values = values.map((x) => Math.sqrt(data.unit) * Math.sqrt((other ?? data).unit) * x);
      peak = values.reduce((most, x, cell) => Math.max(most, Math.abs(x) * presence[cell]), 0) || 1;
    }

    const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
    const pixels = new ImageData(columns, rows);
    values.forEach((x, cell) => {
      const colour = data.colours[Math.round(127 + 127 * Math.max(-1, Math.min(1, x / peak)))];
      pixels.data.set([...colour.map((c) => 232 + (0.15 + 0.85 * presence[cell]) * (c - 232)), 255], 4 * cell);
    });
    canvas.getContext("2d").putImageData(pixels, 0, 0);
    element("field").setAttribute("href", canvas.toDataURL());
    element("mark").setAttribute("cx", left + (((chosen % columns) + 0.5) * width) / columns);
    element("mark").setAttribute("cy", top + ((Math.floor(chosen / columns) + 0.5) * height) / rows);
    const subject = other ? `of ${variables.value} with ${variables[0].value} at` : "with";
    element("heading").textContent = `${kind[0].toUpperCase()}${kind.slice(1)} ${subject} ${name(chosen)}${lag ? ` at lag ${lag}` : ""}`;
    for (let i = 0; i < 5; i++) element(`tick${i}`).textContent = number((peak * (i - 2)) / 2);
  }

  function cellAt(event) {
    const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const [x, y] = [(point.x - left) / width, (point.y - top) / height];
    const reach = data.round ? Math.hypot(x - 0.5, y - 0.5) : Math.max(Math.abs(x - 0.5), Math.abs(y - 0.5));
    return reach < 0.5 ? Math.floor(y * rows) * columns + Math.floor(x * columns) : undefined;
  }

  svg.addEventListener("click", (event) => {
    chosen = cellAt(event) ?? chosen;
    draw();
  });
  svg.addEventListener("mousemove", (event) => {
    const cell = cellAt(event);
    element("reading").textContent = cell === undefined ? "" : `${name(cell)}: ${number(values[cell])}`;
  });
  for (const id of ["variable", "kind", "lag"]) element(id).addEventListener("change", draw);
  draw();
}
