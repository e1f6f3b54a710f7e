// The plot and its markers. `view.sweep` and `view.scene` are the events that views/live/traces.py makes.
const find = selector => document.querySelector(selector);
const view = {sweep: null, scene: null, span: "auto", pane: null, hidden: new Set(), markers: [], placed: false, active: 0, scales: {}};
const COLOURS = {S11: "#ffd83d", S22: "#ff7ad9", S21: "#38d6ff", Target: "#8494a6"};
const MORE_COLOURS = ["#b79bff", "#ffa057", "#c6f06a", "#f2f2f2"];
const DIVISIONS = 10, REFLECTION_DEPTH = 50, MOST_MARKERS = 6;

const colour = name => COLOURS[name] ?? MORE_COLOURS[(parseInt(name.slice(1, -1)) - 3) % MORE_COLOURS.length];
const minus = text => String(text).replace("-", "−");
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const quantile = (values, share) => Float64Array.from(values).sort()[Math.floor(share * (values.length - 1))];
const inside = (values, [low, high]) => values.filter((_, k) => view.sweep.frequency[k] >= low && view.sweep.frequency[k] <= high);
const text = (x, y, anchor, words, more = "") => `<text x="${x}" y="${y}" dy=".35em" text-anchor="${anchor}" ${more}>${words}</text>`;

// The least of 1, 2 and 5 times a power of ten that reaches a value.
function nice(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find(factor => factor * power >= value * 0.999);
}

function frequencyUnit() {
  const top = view.sweep.frequency.at(-1);
  return top >= 1e6 ? [1e6, "MHz"] : top >= 1e3 ? [1e3, "kHz"] : [1, "Hz"];
}

// A scale changes only when the trace leaves it, or shrinks well within it, so that noise cannot make it jump.
function steady(name, needed, round, slack) {
  const last = view.scales[name];
  return view.scales[name] = last && needed <= last && needed > slack * last ? last : round(needed * 1.04);
}

function shownSpan() {
  const {frequency} = view.sweep, name = view.span === "auto" ? (view.scene.coarse ? "full" : "skirts") : view.span;
  const span = view.scene.spans[name];
  return span && span[1] > span[0] ? span : [frequency[0], Math.max(frequency.at(-1), frequency[0] + 1)];
}

function nearest(frequency) {
  const all = view.sweep.frequency;
  let [low, high] = [0, all.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (all[middle] < frequency) low = middle; else high = middle;
  }
  return frequency - all[low] < all[high] - frequency ? low : high;
}

// The points within the span, and one beyond it on each side, in whole quarters of a pixel, which are quick to write.
function polyline(frequency, values, y, attributes) {
  const {span: [low, high], x} = view.axis, points = [], key = `${x(0)} ${x(high)} ${y(0)} ${y(1)}`;
  if (values.key === key) return values.line;
  for (let k = 0; k < frequency.length; k++)
    if ((frequency[k + 1] ?? high) >= low && (frequency[k - 1] ?? low) <= high)
      points.push(4 * x(frequency[k]) + 0.5 | 0, clamp(4 * y(values[k]), -1e5, 1e5) + 0.5 | 0);
  values.key = key;
  return values.line = `<polyline ${attributes} transform="scale(.25)" points="${points}"/>`;
}

// A limit's line, a strip on its forbidden side, and its margin where that is least.
function limitLine(limit, y, height) {
  const {x, rem, width} = view.axis, [left, right] = limit.band.map(each => clamp(x(each), 0, width));
  if (right <= left) return ["", ""];
  const level = y(limit.level), below = limit.kind === "pass", strip = 0.4 * rem;
  const state = limit.margin >= 0 ? "met" : "missed";
  const line = `<g class="${state}"><rect class="forbidden" x="${left}" y="${below ? level : level - strip}" width="${right - left}" height="${strip}"/>
    <path class="limit" d="M${left} ${level}H${right}"/></g>`;
  if (limit.margin === undefined) return [line, ""];
  const words = minus((limit.margin >= 0 ? "+" : "") + limit.margin.toFixed(1)) + " dB";
  const across = right - left > 6 * rem ? clamp(x(limit.at), left + 2.6 * rem, right - 2.6 * rem) : (left + right) / 2;
  const down = clamp(level + (below ? 0.9 : -0.9) * rem, 0.6 * rem, height - 0.6 * rem);
  return [line, text(clamp(across, 2.4 * rem, width - 2.4 * rem), down, "middle", words, `class="margin ${state}"`)];
}

// The layers of one graticule. Each axis has its `top` and `bottom`, its title, and the traces, targets and limits on it.
function pane(top, height, divisions, axes) {
  const {x, rem, width, left, ticks} = view.axis, {frequency} = view.sweep;
  const rows = Array.from({length: divisions + 1}, (_, k) => k * height / divisions), room = 0.3 * rem;
  let behind = view.scene.bands.map(([low, high]) => `<rect class="band" x="${x(low)}" width="${x(high) - x(low)}" height="${height}"/>`).join("");
  behind += `<path class="grid" d="${rows.map(y => `M0 ${y}H${width}`).join("")}${[0, width, ...ticks.map(x)].map(each => `M${each} 0V${height}`).join("")}"/>`;
  let lines = "", curves = "", margins = "", labels = "";
  axes.forEach((axis, side) => {
    const y = value => (axis.top - value) / (axis.top - axis.bottom) * height;
    const tint = axis.traces.length ? `style="fill:${colour(axis.traces[0].name)}"` : "";
    const [edge, anchor] = side ? [left + width + room, "start"] : [left - room, "end"];
    rows.forEach((row, k) => labels += text(edge, top + row, anchor, minus(+(axis.top - k * (axis.top - axis.bottom) / divisions).toPrecision(4)), tint));
    labels += `<text transform="translate(${side ? left + width + 2.3 * rem : 0.55 * rem} ${top + height / 2}) rotate(-90)" dy=".35em" text-anchor="middle" ${tint}>${axis.title}</text>`;
    if (!view.hidden.has("Target")) axis.targets.forEach(each => behind += polyline(each.frequency, each.db, y, 'class="target"'));
    axis.limits.map(each => limitLine(each, y, height)).forEach(([line, label]) => { lines += line; margins += label; });
    for (const trace of axis.traces.filter(each => !view.hidden.has(each.name)).reverse()) {
      const values = trace[axis.key];
      curves += polyline(frequency, values, y, `class="trace" data-name="${trace.name}" stroke="${colour(trace.name)}"`);
      for (const k of view.markers.map(nearest))
        curves += `<circle cx="${x(frequency[k])}" cy="${y(values[k])}" r="${0.17 * rem}" fill="${colour(trace.name)}"/>`;
    }
  });
  const clipped = layer => `<svg x="${left}" y="${top - room}" width="${width}" height="${height + room}"><g transform="translate(0 ${room})">${layer}</g></svg>`;
  return [labels, ...[behind, lines, curves, margins].map(clipped)];
}

// Transmission on the left, down to its noise or its deepest limit, and reflection on the right.
function mainAxes(through, reflected) {
  const {targets, limits} = view.scene, ofThrough = limits.filter(each => each.kind !== "return loss");
  const floors = through.map(trace => quantile(inside(trace.db, view.axis.span), 0.02) ?? 0);
  const needed = -Math.min(-45, ...floors, ...ofThrough.map(each => each.level - 12));
  const depth = steady("depth", Math.min(needed, 144), value => [50, 100, 120, 150].find(each => each >= value), 0.72);
  const title = traces => `${traces.map(each => each.name).join(", ")} (dB)`;
  return [
    {key: "db", top: 0, bottom: -depth, title: title(through), traces: through, targets: targets.filter(each => !each.reflection),
     limits: ofThrough.filter(each => each.kind === "stop")},
    {key: "db", top: 0, bottom: -REFLECTION_DEPTH, title: title(reflected), traces: reflected, targets: targets.filter(each => each.reflection),
     limits: limits.filter(each => each.kind === "return loss")},
  ].filter(axis => axis.traces.length);
}

// Close up: the passband's loss, or the group delay of the reflections, which coarse tuning goes by.
function lowerAxis(name, through, reflected) {
  const {targets, limits, bands} = view.scene;
  if (name === "loss") {
    const passes = limits.filter(each => each.kind === "pass");
    const best = Math.min(20, ...through.map(trace => -quantile(trace.db, 1)));
    const depth = steady("loss", Math.max(0.2, 3 * best, ...passes.map(each => -1.5 * each.level)), value => 4 * nice(value / 4), 0.3);
    return {key: "db", top: 0, bottom: -depth, title: "Loss (dB)", traces: through, targets: targets.filter(each => !each.reflection), limits: passes};
  }
  const peaks = reflected.flatMap(trace => [view.axis.span, ...bands].map(span => quantile(inside(trace.delay, span), 0.97) ?? 0));
  const top = steady("delay", 1.2 * Math.max(0.1, ...peaks), value => 4 * nice(value / 4), 0.3);
  return {key: "delay", top, bottom: 0, title: "Delay (ns)", traces: reflected, targets: [], limits: []};
}

function draw() {
  if (!view.sweep || !view.scene) return;
  const box = find("#screen").getBoundingClientRect(), rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const span = shownSpan(), left = 3.2 * rem, width = box.width - left - 2.9 * rem, [scale, unit] = frequencyUnit();
  if (width < rem || box.height < 8 * rem) return;
  const step = nice((span[1] - span[0]) / Math.max(width / (4 * rem), 2)), ticks = [];
  for (let k = Math.ceil(span[0] / step); k * step <= span[1]; k++) ticks.push(k * step);
  const x = frequency => (frequency - span[0]) / (span[1] - span[0]) * width;
  view.axis = {span, left, width, rem, ticks, x};
  if (!view.placed && view.scene.markers) Object.assign(view, {markers: view.scene.markers.slice(0, MOST_MARKERS), placed: true});

  const {traces} = view.sweep, through = traces.filter(each => !each.delay), reflected = traces.filter(each => each.delay);
  const lower = view.pane ?? (view.scene.coarse || !through.length ? "delay" : "loss");
  const top = 1.3 * rem, bottom = box.height - 1.3 * rem, small = lower ? (view.scene.coarse ? 0.33 : 0.18) * (bottom - top) : 0;
  const layers = pane(top, bottom - top - (lower ? small + rem : 0), DIVISIONS, mainAxes(through, reflected));
  if (lower) layers.push(...pane(bottom - small, small, 4, [lowerAxis(lower, through, reflected)]));
  let svg = ticks.filter(each => x(each) < width - 1.3 * rem).map(each => text(left + x(each), bottom + 0.7 * rem, "middle", +(each / scale).toPrecision(10))).join("");
  svg += text(box.width - 0.4 * rem, bottom + 0.7 * rem, "end", unit);
  const visible = frequency => frequency >= span[0] && frequency <= span[1];
  view.markers.map(each => view.sweep.frequency[nearest(each)]).forEach((frequency, k) => {
    if (visible(frequency)) svg += `<g class="marker${k === view.active ? " active" : ""}" transform="translate(${left + x(frequency)} 0)">
      <path d="M0 ${top}V${bottom}"/><rect x="${-0.5 * rem}" y="${0.2 * rem}" width="${rem}" height="${0.9 * rem}" rx="3"/>${text(0, 0.65 * rem, "middle", k + 1)}</g>`;
  });
  layers.push(svg);
  svg = "";
  const ends = [];  // Where each line of names is free from, so that resonators close together stay legible.
  for (const [name, frequency] of view.scene.resonators.filter(each => visible(each[1])).sort((a, b) => a[1] - b[1])) {
    const line = [...ends, -Infinity].findIndex(end => end < x(frequency)), next = name === find("#status").dataset.next;
    ends[line] = x(frequency) + 2.3 * rem;
    svg += text(left + x(frequency) - 0.26 * rem, top + (0.9 + 0.8 * line) * rem, "start", `▲${name}`, `class="resonator${next ? " next" : ""}"`);
  }
  layers.push(svg);
  replaceIfChanged(find("#plot"), "<g></g>".repeat(layers.length));
  layers.forEach((layer, k) => replaceIfChanged(find("#plot").children[k], layer));
  showControls(lower);
  showMarkers(step, lower);
}

// What has not changed is left alone. That is quicker, and no press of a button is lost to a new sweep.
function replaceIfChanged(element, html) {
  if (element.shown !== html) element.innerHTML = element.shown = html;
}

function showControls(lower) {
  const names = [...view.sweep.traces.map(each => each.name), "Target"];
  replaceIfChanged(find("#keys"), names.map(name => `<button data-trace="${name}" style="color:${colour(name)}">${name}</button>`).join(""));
  for (const button of document.querySelectorAll("nav button")) {
    const {trace, span, pane} = button.dataset;
    button.setAttribute("aria-pressed", trace ? !view.hidden.has(trace) : span ? span === view.span : pane === lower);
  }
}

// Beside the plot of group delay, the markers read that of the reflections.
function showMarkers(step, lower) {
  const {frequency, traces} = view.sweep, [scale, unit] = frequencyUnit(), table = find("#markers table");
  const timed = trace => lower === "delay" && trace.delay;
  const heads = traces.map(each => `<th style="color:${colour(each.name)}">${each.name} (${timed(each) ? "ns" : "dB"})</th>`).join("");
  const rows = view.markers.map((_, k) => `<tr data-marker="${k}"><td>${k + 1}</td>${"<td></td>".repeat(traces.length + 1)}<td><button data-remove="${k}" aria-label="Remove marker ${k + 1}">×</button></td></tr>`);
  const add = `<button data-add aria-label="Add a marker" ${rows.length < MOST_MARKERS ? "" : "disabled"}>+</button>`;
  replaceIfChanged(table, `<thead><tr><th>Mkr</th><th>${unit}</th>${heads}<th>${add}</th></tr></thead>${rows.join("")}`);
  view.markers.map(nearest).forEach((point, k) => {
    const row = table.rows[k + 1], digits = clamp(3 - Math.floor(Math.log10(step / scale)), 1, 7);
    row.className = k === view.active ? "active" : "";
    [(frequency[point] / scale).toFixed(digits), ...traces.map(each => minus((timed(each) || each.db)[point].toFixed(2)))]
      .forEach((value, column) => row.cells[column + 1].textContent = value);
  });
}

// A press near a marker takes hold of it. Anywhere else it brings the active one.
function moveMarker(event) {
  if (!view.axis || (event.type === "pointermove" && !event.buttons)) return;
  const {left, width, span, x, rem} = view.axis, at = clamp(event.clientX - find("#plot").getBoundingClientRect().left - left, 0, width);
  if (event.type === "pointerdown") {
    const distances = view.markers.map(each => Math.abs(x(each) - at)), least = Math.min(...distances);
    if (least < rem) view.active = distances.indexOf(least);
    find("#plot").setPointerCapture(event.pointerId);
  }
  view.markers[view.active] = span[0] + at / width * (span[1] - span[0]);
  draw();
}
find("#plot").onpointerdown = find("#plot").onpointermove = moveMarker;

find("#markers").onclick = ({target}) => {
  const {add, remove} = target.dataset, row = target.closest("[data-marker]");
  if (add !== undefined) view.active = view.markers.push(0.6 * view.axis.span[0] + 0.4 * view.axis.span[1]) - 1;
  else if (remove) view.markers.splice(+remove, 1);
  else if (row) view.active = +row.dataset.marker;
  view.active = clamp(view.active, 0, Math.max(view.markers.length - 1, 0));
  draw();
};

find("nav").onclick = ({target}) => {
  const {trace, span, pane} = target.dataset;
  if (trace && !view.hidden.delete(trace)) view.hidden.add(trace);
  if (span) Object.assign(view, {span, scales: {}}, span === "auto" ? {pane: null} : {});
  if (pane) view.pane = target.getAttribute("aria-pressed") === "true" ? "" : pane;
  draw();
};

document.onkeydown = ({key, target}) => {
  const step = {ArrowLeft: -1, ArrowRight: 1}[key];
  if (!step || target.closest("input, select") || !view.markers.length) return;
  view.markers[view.active] = view.sweep.frequency[nearest(view.markers[view.active]) + step] ?? view.markers[view.active];
  draw();
};

new ResizeObserver(draw).observe(find("#screen"));
