"use strict";
// Roads and names are painted, for there may be many; lots are elements, so that they can be clicked.
// Users' names reach the page only as text.
const get = (id) => document.getElementById(id);
const data = JSON.parse(get("data").textContent), map = get("map");
const SHAPES = {
  s: "M-.9-.9h1.8v1.8h-1.8z",
  o: "M-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0",
  D: "M0-1.25 1.25 0 0 1.25-1.25 0z",
  X: "M0-.5l.6-.6.5.5-.6.6.6.6-.5.5-.6-.6-.6.6-.5-.5.6-.6-.6-.6.5-.5z",
  P: "M-.4-1.1h.8v.7h.7v.8h-.7v.7h-.8v-.7h-.7v-.8h.7z",
  h: "M0-1.1.95-.55v1.1L0 1.1-.95.55v-1.1z",
  v: "M-1.1-.8h2.2L0 1.1z",
};
const STAR = "M0-1.2.3-.4 1.15-.37.48.17.7.97 0 .5-.7.97-.48.17-1.15-.37-.3-.4z", TRIANGLE = "M0-.6.55.4h-1.1z";
const view = { x: 0, y: 0, scale: 1 }; // the centre, and pixels for each unit
let chosen = null, asked = false, worstFirst = [], mostFlow = 1;

const period = () => get("period").selectedIndex;
const shown = () => data.results[get("result").selectedIndex].periods[period()];
const size = { width: 1, height: 1 };
const onScreen = ([x, y]) => [(x - view.x) * view.scale + size.width / 2, (y - view.y) * view.scale + size.height / 2];
const fitting = ([low, high]) => 0.92 * Math.min(size.width / (high[0] - low[0] || 1), size.height / (low[1] - high[1] || 1));

function add(parent, tag, text = "") {
  const svg = ["svg", "path", "title"].includes(tag);
  const made = document.createElementNS(`http://www.w3.org/${svg ? "2000/svg" : "1999/xhtml"}`, tag);
  made.textContent = text;
  return parent.appendChild(made);
}

function colour({ bottom, top, colours }, value) {
  const place = Math.min(Math.max((value - bottom) / (top - bottom), 0), 1) * (colours.length - 1);
  const at = Math.min(Math.floor(place), colours.length - 2), share = place - at;
  const part = (hex, start) => parseInt(hex.slice(start, start + 2), 16);
  return `rgb(${[1, 3, 5].map((i) => Math.round((1 - share) * part(colours[at], i) + share * part(colours[at + 1], i)))})`;
}

// Drawing

const spaces = data.results[0].periods.reduce((most, { lots }) => most.map((n, i) => Math.max(n, lots.spaces[i] ?? 0)), data.lots.name.map(() => 0));
const limited = spaces.filter(Boolean).sort((a, b) => a - b), usualSpaces = limited[limited.length >> 1] || 1;
const marks = [];
for (const lot of [...spaces.keys()].sort((a, b) => spaces[b] - spaces[a])) {
  const mark = (marks[lot] = add(get("lots"), "path"));
  mark.setAttribute("d", SHAPES[data.kinds[data.lots.kind[lot]][1]]);
  mark.classList.add("lot");
  mark.dataset.lot = lot;
  add(mark, "title", data.lots.name[lot]);
}

function cleared(canvas) {
  [canvas.width, canvas.height] = [size.width * devicePixelRatio, size.height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineCap = pen.lineJoin = "round";
  return pen;
}

const zoomed = () => Math.min(Math.max(Math.sqrt(view.scale / fitting(data.area)), 0.45), 2);
const roadWidth = (link) => zoomed() * (1 + (4 * shown().links.flow[link]) / data.hours[period()] / mostFlow);

// A road's points on the screen, moved to its right so that both directions show; null if it is out of view.
function course(link) {
  const points = data.links.line[link].map(onScreen);
  const beyond = (axis, end) => points.every((p) => p[axis] < -9) || points.every((p) => p[axis] > end + 9);
  if (beyond(0, size.width) || beyond(1, size.height)) return null;
  const aside = roadWidth(link) / 2;
  return points.map(([x, y], i) => {
    const from = points[Math.max(i - 1, 0)], to = points[Math.min(i + 1, points.length - 1)];
    const length = Math.hypot(to[0] - from[0], to[1] - from[1]) || 1;
    return [x - (aside * (to[1] - from[1])) / length, y + (aside * (to[0] - from[0])) / length];
  });
}

function draw() {
  asked = false;
  const { links } = shown(), pen = cleared(get("roads")), courses = new Map();
  for (const link of worstFirst) {
    const points = course(link);
    if (points) courses.set(link, points);
  }
  const stroke = (link, style, width) => {
    pen.beginPath();
    for (const point of courses.get(link)) pen.lineTo(...point);
    Object.assign(pen, { strokeStyle: style, lineWidth: width }).stroke();
  };
  if (chosen?.table === "links" && courses.has(chosen.row)) stroke(chosen.row, "#e6007e", roadWidth(chosen.row) + 7);
  for (const link of [...courses.keys()].reverse()) {
    stroke(link, links.vc[link] === null ? "#bbb" : colour(data.scales.links, links.vc[link]), roadWidth(link));
  }
  const usual = zoomed() * (marks.length > 60 ? 5 : 9);
  marks.forEach((mark, lot) => {
    const radius = usual * Math.min(Math.max((spaces[lot] / usualSpaces || 1) ** 0.3, 0.6), 2.4);
    mark.setAttribute("transform", `translate(${onScreen(data.lots.at[lot])}) scale(${radius})`);
    mark.classList.toggle("chosen", chosen?.table === "lots" && chosen.row === lot);
  });
  drawNames(courses);
  drawScale();
}

// Places first, then the streets from the most congested; a name that would cover another is left out.
function drawNames(courses) {
  const pen = cleared(get("names")), taken = [], named = new Set();
  const lots = data.lots.at.map(onScreen);
  const lotsUnder = (x, y, across, up) => lots.filter((at) => Math.abs(at[0] - x) < across && Math.abs(at[1] - y) < up).length;
  const write = (text, [x, y], font, ink, angle = 0) => {
    Object.assign(pen, { font: `${font} system-ui, sans-serif`, textAlign: "center", textBaseline: "middle" });
    const half = pen.measureText(text).width / 2;
    const [across, up] = [half * Math.abs(Math.cos(angle)) + 8, half * Math.abs(Math.sin(angle)) + 8];
    if (x < across || y < up || x > size.width - across || y > size.height - up) return false;
    if (taken.some((box) => Math.abs(box[0] - x) < box[2] + across && Math.abs(box[1] - y) < box[3] + up)) return false;
    pen.save();
    pen.translate(x, y);
    pen.rotate(angle);
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 4, fillStyle: ink }).strokeText(text, 0, 0);
    pen.fillText(text, 0, 0);
    pen.restore();
    return taken.push([x, y, across, up]);
  };
  for (const { at, destination } of data.places) {
    const shape = new Path2D();
    shape.addPath(new Path2D(destination ? STAR : TRIANGLE), new DOMMatrix().translate(...onScreen(at)).scale(10));
    Object.assign(pen, { fillStyle: destination ? "#FFD92F" : "#333", strokeStyle: "#111", lineWidth: 1 }).fill(shape);
    pen.stroke(shape);
  }
  for (const { name, at, destination } of data.places) {
    const [x, y] = onScreen(at);
    const sides = [-21, 21].sort((a, b) => lotsUnder(x, y + a, 4.5 * name.length, 10) - lotsUnder(x, y + b, 4.5 * name.length, 10));
    sides.some((up) => write(name, [x, y + up], destination ? "bold 14px" : "13px", "#111"));
  }
  for (const [link, points] of courses) {
    const street = data.links.street[link], vc = shown().links.vc[link];
    if (!street || named.has(street) || named.size >= 16 * zoomed() ** 2) continue;
    const middle = points.length >> 1, [from, to] = [points[middle - 1], points[middle]];
    const angle = Math.atan((to[1] - from[1]) / (to[0] - from[0] || 1e-9));
    const at = [(from[0] + to[0]) / 2 + 10 * Math.sin(angle), (from[1] + to[1]) / 2 - 10 * Math.cos(angle)];
    if (vc < 0.6 && lotsUnder(...at, 3 * street.length * Math.cos(angle) + 9, 3 * street.length * Math.abs(Math.sin(angle)) + 9)) continue;
    if (write(street, at, "italic 12px", vc >= 0.6 ? "#8A1140" : "#444", angle)) named.add(street);
  }
  if (marks.length <= 40 || zoomed() >= 2) {
    lots.forEach(([x, y], lot) => write(data.lots.name[lot], [x, y + 22], "11px", "#0A3470"));
  }
}

function drawScale() {
  if (!data.metres) return;
  const perPixel = data.metres / view.scale, power = 10 ** Math.floor(Math.log10(160 * perPixel));
  const metres = [5, 2, 1].map((step) => step * power).find((length) => length <= 160 * perPixel) ?? power;
  Object.assign(get("scale"), { hidden: false, textContent: metres >= 1000 ? `${metres / 1000} km` : `${+metres.toPrecision(1)} m` });
  get("scale").style.width = `${metres / perPixel}px`;
}

function redraw() {
  if (!asked) requestAnimationFrame(draw);
  asked = true;
}

// The figures of the chosen lot or road

function addTable(corner, rows) {
  const table = add(get("content"), "table"), head = add(table, "tr");
  for (const name of [corner, ...data.results.map((result) => result.name)]) add(head, "th", name);
  for (const [label, decimals, valueIn] of rows) {
    const line = add(table, "tr"), digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    add(line, "th", label);
    data.results.forEach((result, at) => {
      const cell = add(line, "td", valueIn(result)?.toLocaleString("en", digits) ?? "-");
      cell.classList.toggle("now", at === get("result").selectedIndex);
    });
  }
}

function choose(table, row) {
  chosen = table ? { table, row } : null;
  get("figures").hidden = !chosen;
  get("content").replaceChildren();
  redraw();
  if (!chosen) return;
  if (table === "lots") {
    const { spaces, fee, hourly_fee } = shown().lots, money = (amount) => `${amount} ${data.currency}`.trim();
    const facts = [data.kinds[data.lots.kind[row]][0], spaces[row] === null ? "no limit" : spaces[row] ? `${spaces[row]} spaces` : "closed"];
    if (fee[row]) facts.push(`fee ${money(fee[row])}`);
    if (hourly_fee[row]) facts.push(`${money(hourly_fee[row])} an hour`);
    add(get("content"), "h2", data.lots.name[row]);
    add(get("content"), "p", facts.join(", "));
  } else {
    add(get("content"), "h2", data.links.street[row] || "Road");
    add(get("content"), "p", `From ${data.links.from[row]} to ${data.links.to[row]}`);
  }
  const figures = Object.entries(data.labels[table]), [main, [mainLabel, mainDecimals]] = figures[0];
  const value = (name, at) => (result) => result.periods[at][table][name]?.[row];
  const several = data.periods.length > 1, worth = figures.filter(([name]) => several || name !== "parked");
  addTable(several ? data.periods[period()] : "", worth.map(([name, label]) => [...label, value(name, period())]));
  if (several) addTable(mainLabel, data.periods.map((name, at) => [name, mainDecimals, value(main, at)]));
}

function roadNear(x, y) {
  let best = null, least = 8;
  for (const link of worstFirst) {
    (course(link) ?? []).forEach(([toX, toY], i, points) => {
      const [fromX, fromY] = points[Math.max(i - 1, 0)], [dx, dy] = [toX - fromX, toY - fromY];
      const share = Math.min(Math.max(((x - fromX) * dx + (y - fromY) * dy) / (dx * dx + dy * dy || 1), 0), 1);
      const distance = Math.hypot(x - fromX - share * dx, y - fromY - share * dy);
      if (distance < least) [best, least] = [link, distance];
    });
  }
  return best;
}

function switched() {
  const { links, lots } = shown();
  worstFirst = [...links.vc.keys()].sort((a, b) => (links.vc[b] ?? -1) - (links.vc[a] ?? -1));
  const paint = get("paint").value;
  marks.forEach((mark, lot) => mark.setAttribute("fill", lots[paint][lot] === null ? "url(#closed)" : colour(data.scales[paint], lots[paint][lot])));
  for (const { value } of get("paint").options) get(`scale-${value}`).hidden = value !== paint;
  choose(chosen?.table, chosen?.row);
}

// Panning and zooming

function fit(corners) {
  Object.assign(view, { x: (corners[0][0] + corners[1][0]) / 2, y: (corners[0][1] + corners[1][1]) / 2, scale: fitting(corners) });
  redraw();
}

function pan(right, down) {
  view.x -= right / view.scale;
  view.y -= down / view.scale;
  redraw();
}

function zoom(factor, x = size.width / 2, y = size.height / 2) {
  pan(size.width / 2 - x, size.height / 2 - y);
  view.scale = Math.min(Math.max(view.scale * factor, fitting(data.whole) / 3), 60 * fitting(data.area));
  pan(x - size.width / 2, y - size.height / 2);
}

const pointers = new Map();
let dragged = 0, pressed = null;
const inMap = (event) => [event.clientX - map.getBoundingClientRect().left, event.clientY - map.getBoundingClientRect().top];
map.onpointerdown = (event) => {
  [dragged, pressed] = [pointers.size ? Infinity : 0, event.target.dataset.lot];
  pointers.set(event.pointerId, inMap(event));
  map.setPointerCapture(event.pointerId);
};
map.onpointermove = (event) => {
  const before = pointers.get(event.pointerId), [x, y] = inMap(event);
  if (!before) return;
  const other = [...pointers.values()].find((point) => point !== before);
  if (other) zoom(Math.hypot(x - other[0], y - other[1]) / (Math.hypot(before[0] - other[0], before[1] - other[1]) || 1), ...other);
  else pan(x - before[0], y - before[1]);
  dragged += Math.hypot(x - before[0], y - before[1]);
  pointers.set(event.pointerId, [x, y]);
};
map.onpointercancel = (event) => pointers.delete(event.pointerId);
map.onpointerup = (event) => {
  if (!pointers.delete(event.pointerId) || dragged > 5) return;
  const road = pressed ? null : roadNear(...inMap(event));
  choose(pressed ? "lots" : road === null ? null : "links", pressed ? +pressed : road);
};
map.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(2 ** (-event.deltaY / (event.deltaMode ? 8 : 250)), ...inMap(event));
}, { passive: false });
map.ondblclick = (event) => zoom(2, ...inMap(event));
map.onkeydown = (event) => {
  const way = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] }[event.key];
  const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
  if (way) pan(...way);
  if (factor) zoom(factor);
  if (event.key === "Escape") choose(null);
};
get("in").onclick = () => zoom(2);
get("out").onclick = () => zoom(0.5);
get("area").onclick = () => fit(data.area);
get("whole").onclick = () => fit(data.whole);
get("close").onclick = () => choose(null);
get("result").onchange = get("period").onchange = get("paint").onchange = switched;

// Finding by name. A street is found at its most congested link.

const known = [...new Set([...data.lots.name, ...data.places.map((place) => place.name), ...data.links.street])].filter(Boolean);
for (const name of known) add(get("known"), "option").value = name;
get("find").onchange = ({ target }) => {
  const typed = target.value.trim().toLowerCase();
  const name = known.find((n) => n.toLowerCase() === typed) ?? known.find((n) => n.toLowerCase().includes(typed));
  target.setCustomValidity(name ? "" : "Nothing on this map has that name.");
  if (!target.reportValidity() || !typed) return;
  const lot = data.lots.name.indexOf(name), place = data.places.find((one) => one.name === name);
  const link = worstFirst.find((one) => data.links.street[one] === name);
  [view.x, view.y] = data.lots.at[lot] ?? place?.at ?? data.links.line[link][0];
  view.scale = Math.max(view.scale, 2 * fitting(data.area));
  choose(lot >= 0 ? "lots" : place ? null : "links", lot >= 0 ? lot : link);
};

// The start

const signs = Object.values(data.kinds).map(([label, marker]) => [label, SHAPES[marker], "#fff"]);
if (marks.length) signs.push(["Closed, or no limit", SHAPES.o, "url(#closed)"]);
if (data.places.length) signs.push(["Destination", STAR, "#FFD92F"], ["Origin", TRIANGLE, "#333"]);
for (const [label, shape, fill] of signs) {
  const line = add(get("key"), "div"), sign = add(line, "svg"), path = add(sign, "path");
  sign.setAttribute("viewBox", "-1.3 -1.3 2.6 2.6");
  for (const pair of Object.entries({ d: shape, fill, stroke: "#111", "stroke-width": 0.15 })) path.setAttribute(...pair);
  line.append(label);
}
for (const result of data.results) {
  result.periods.forEach(({ links }, at) => links.flow.forEach((flow) => (mostFlow = Math.max(mostFlow, flow / data.hours[at]))));
}
const measure = () => Object.assign(size, { width: map.clientWidth || 1, height: map.clientHeight || 1 });
new ResizeObserver(() => redraw(measure())).observe(map);
[get("result").selectedIndex, get("period").selectedIndex, get("key").open] = [data.result, data.period, innerWidth > 700];
measure();
fit(data.area);
switched();
