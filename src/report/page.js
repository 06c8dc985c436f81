"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const colours = Object.fromEntries(data.regions.map((region) => [region.name, region.colour]));
const plot = document.querySelector("#plot svg");
const circles = [...plot.querySelectorAll(".point")];
const places = circles.map((circle) => [circle.cx.baseVal.value, circle.cy.baseVal.value]);
const tooltip = document.getElementById("tooltip");

// Strings among the children become text nodes, never markup.
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}
const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS(plot.namespaceURI, tag), attributes, children);

const whole = (number) => number.toLocaleString("en");
const short = (number) =>
  number >= 1000 ? whole(Math.round(number)) : number > 0 && number < 1e-3 ? number.toExponential(1) : number.toPrecision(3);

const labelOf = (point) => point.label ?? point.snippet;
// A table shows this many findings until it is opened or filtered.
const FIRST_ROWS = 5;

const COLUMNS = [
  { title: "Frequency", key: "frequency", show: (point) => whole(point.frequency) },
  { title: "P", key: "p", show: (point) => short(point.p) },
  { title: "Score", key: "score", show: (point) => point.score.toFixed(1) },
  { title: "W", key: "w", show: (point) => short(point.w) },
  { title: "F", key: "f", show: (point) => point.f.toFixed(2) },
  { title: "S", key: "s", show: (point) => point.s.toFixed(2) },
  { title: "Typical gap", key: "gap", show: (point) => point.gapText ?? "none" },
];
const CHANCE = { title: "Chance", key: "chance", show: ({ chance }) => (chance < 1e-12 ? "< 1e-12" : chance.toExponential(0)) };
const MEANINGS = {
  periodic: "They keep a beat. First come those whose destination and period few others share.",
  subtle: "They are spread more evenly over the stream than their count explains.",
  bursty: "They are packed into less of the stream than their count explains.",
  opened: "They began later than their own rate explains.",
  vanished: "They ended earlier than their own rate explains.",
  persistent: "High in both frequency and persistence: the backbone of the stream. This is no test.",
};

function chart(bars, colour, name, label) {
  const width = bars.length;
  const bar = (digit, at) => (digit === "0" ? "" : `M${at + 0.5} 40v-${4 + parseInt(digit, 36)}`);
  return svg(
    "svg",
    { class: name, viewBox: `0 0 ${width} 40`, preserveAspectRatio: "none", role: "img", "aria-label": label },
    svg("path", { d: `M0 40H${width}`, stroke: "#c5ccd4", "stroke-width": 2, "vector-effect": "non-scaling-stroke" }),
    svg("path", { d: [...bars].map(bar).join(""), stroke: colour, "stroke-width": 0.9 }),
  );
}
const axis = (labels) => html("div", { class: "ends" }, ...labels.map((label) => html("span", {}, label)));
const timeline = (point) => chart(point.bars, "#0072b2", "timeline", "Timeline");

function histogram({ gaps }, withMiddle) {
  if (!gaps) return "";
  const labels = gaps.axis.filter((_, at) => withMiddle || at !== 1);
  return html("div", {}, chart(gaps.bars, "#5a6572", "histogram", "Histogram of the gaps"), axis(labels));
}

// Nodes stand on an ellipse. Arrows are numbered in order, and a deletion's is dashed.
function diagram(point, withNames) {
  const picture = svg("svg", { class: "diagram", viewBox: "-75 -50 150 100", "text-anchor": "middle" });
  const at = point.nodes.map((_, node) => {
    const angle = Math.PI * (1 + (2 * node) / point.nodes.length);
    return point.nodes.length === 1 ? [0, 20] : [46 * Math.cos(angle), 34 * Math.sin(angle)];
  });
  const toward = ([x, y], [toX, toY], step) => {
    const share = step / Math.hypot(toX - x, toY - y);
    return [x + (toX - x) * share, y + (toY - y) * share];
  };
  const drawn = new Map();
  const numbers = point.edges.map(([src, dst, deleted, directed], order) => {
    const [low, high] = [Math.min(src, dst), Math.max(src, dst)];
    const earlier = drawn.get(`${low} ${high}`) ?? 0;
    drawn.set(`${low} ${high}`, earlier + 1);
    const [[ax, ay], [bx, by]] = [at[low], at[high]];
    const bend = (Math.ceil(earlier / 2) * (earlier % 2 ? 36 : -36)) / Math.hypot(bx - ax, by - ay);
    const reach = 30 + 18 * earlier;
    const [out, back] =
      src === dst
        ? [-1, 1].map((side) => [ax + side * reach * 0.7, ay + (ay < 0 ? reach : -reach)])
        : [0, 0].map(() => [(ax + bx) / 2 - (by - ay) * bend * 0.7, (ay + by) / 2 + (bx - ax) * bend * 0.7]);
    const [start, tip, base] = [toward(at[src], out, 6), toward(at[dst], back, 6), toward(at[dst], back, 14)];
    const wing = (side) => [base[0] + side * 0.45 * (tip[1] - base[1]), base[1] - side * 0.45 * (tip[0] - base[0])];
    const stroke = { fill: "none", stroke: "#5a6572", "stroke-width": 1.3, "stroke-dasharray": deleted ? "3 2" : "none" };
    picture.append(
      svg("path", { d: `M${start}C${out} ${back} ${directed ? base : tip}`, ...stroke }),
      !directed ? "" : svg("path", { d: `M${tip}L${wing(1)}L${wing(-1)}Z`, fill: "#5a6572" }),
    );
    const [x, y] = [0, 1].map((axis) => (start[axis] + 3 * out[axis] + 3 * back[axis] + base[axis]) / 8);
    const halo = { stroke: "#fff", "stroke-width": 4, "paint-order": "stroke" };
    return svg("text", { x, y: y + 4, "font-size": withNames ? 9 : 14, ...halo }, String(order + 1));
  });
  at.forEach(([x, y], node) => {
    picture.append(svg("circle", { cx: x, cy: y, r: 5, fill: colours[point.region] }));
    if (withNames) picture.append(svg("text", { x, y: y + (y < -1 ? -8 : 13), "font-size": 7 }, point.nodes[node]));
  });
  picture.append(...numbers);
  return picture;
}

const ring = svg("circle", { r: 9, fill: "none", stroke: "#1d242c", "stroke-width": 1.5, "pointer-events": "none" });

function select(index) {
  const point = data.points[index];
  plot.append(filled(ring, { cx: places[index][0], cy: places[index][1] }, []));
  const sentences = data.kinds.flatMap(({ name, rows }) =>
    rows.filter((row) => row.point === index).map(({ why }) => html("p", {}, html("strong", {}, name), `: ${why}`)),
  );
  const facts = COLUMNS.map(({ title, show }) => html("div", {}, html("dt", {}, title), html("dd", {}, show(point))));
  document.getElementById("detail").replaceChildren(
    html("h3", {}, labelOf(point)),
    point.label ? html("p", { class: "note" }, point.snippet) : "",
    ...sentences,
    point.edges.length ? diagram(point, true) : "",
    html("dl", {}, ...facts),
    timeline(point),
    axis([data.since, data.until]),
    html("p", { class: "note" }, `Each bar covers ${data.period}, and the tallest is ${whole(point.peak)}.`),
    html("p", { class: "note" }, `First ${point.first}, last ${point.last}.`),
    histogram(point, true),
    point.gaps ? html("p", { class: "note" }, "The gaps between its times, on a logarithmic axis.") : "",
  );
}

function nearest(event) {
  const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(plot.getScreenCTM().inverse());
  let [best, least] = [-1, 8];
  places.forEach(([placeX, placeY], index) => {
    const distance = Math.hypot(placeX - x, placeY - y);
    if (distance <= least) [best, least] = [index, distance];
  });
  return best;
}

plot.addEventListener("mousemove", (event) => {
  const [point, binned] = [data.points[nearest(event)], event.target.dataset.count];
  tooltip.hidden = !point && !binned;
  plot.style.cursor = point ? "pointer" : "";
  tooltip.textContent = point
    ? `${labelOf(point)}\n${point.region} region, frequency ${whole(point.frequency)}, P ${short(point.p)}`
    : `${whole(Number(binned))} here`;
  tooltip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tooltip.offsetWidth - 20))}px`;
  tooltip.style.top = `${event.clientY + 14}px`;
});
plot.addEventListener("mouseleave", () => (tooltip.hidden = true));
plot.addEventListener("click", (event) => nearest(event) >= 0 && select(nearest(event)));

const filter = document.getElementById("filter");

// An entry is a point with its `index`, and for a finding also its `why` and `chance`.
function table(entries, columns, firstRows) {
  const hasDiagrams = entries.some((entry) => entry.edges.length);
  const rows = entries.map((entry) => {
    const name = html("div", {}, html("div", { class: "snippet" }, labelOf(entry)), html("div", { class: "why" }, entry.why ?? ""));
    const cells = [name, ...columns.map(({ show }) => show(entry))];
    if (hasDiagrams) cells.push(entry.edges.length ? diagram(entry, false) : "");
    const row = html("tr", { tabindex: 0 }, ...[...cells, histogram(entry, false), timeline(entry)].map((cell) => html("td", {}, cell)));
    const open = () => {
      select(entry.index);
      document.getElementById("detail").scrollIntoView({ block: "nearest" });
    };
    row.addEventListener("click", () => getSelection().isCollapsed && open());
    row.addEventListener("keydown", (event) => event.key === "Enter" && open());
    return { entry, row, text: [entry.snippet, entry.label, entry.why].join("\n").toLowerCase() };
  });
  const [body, more, none] = [html("tbody", {}), html("button", { class: "more" }), html("p", { class: "note" }, "No listed row matches.")];
  let isOpen = rows.length <= firstRows;
  const show = () => {
    const wanted = filter.value.trim().toLowerCase();
    const passing = rows.filter(({ text }) => text.includes(wanted));
    body.replaceChildren(...passing.slice(0, isOpen || wanted ? undefined : firstRows).map(({ row }) => row));
    more.textContent = isOpen ? "Show fewer" : `Show ${rows.length - firstRows} more`;
    more.hidden = rows.length <= firstRows || wanted !== "";
    none.hidden = passing.length > 0;
  };
  more.addEventListener("click", () => {
    isOpen = !isOpen;
    show();
  });
  filter.addEventListener("input", show);
  const headers = [{ title: "Snippet", key: "name" }, ...columns].map(({ title, key }) => {
    const header = html("th", { scope: "col" }, html("button", {}, title));
    header.addEventListener("click", () => {
      const sign = header.getAttribute("aria-sort") === "descending" ? 1 : -1;
      headers.forEach((other) => other.removeAttribute("aria-sort"));
      header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      rows.sort((a, b) => sign * ((a.entry[key] > b.entry[key]) - (a.entry[key] < b.entry[key])));
      show();
    });
    return header;
  });
  show();
  const fixed = [...(hasDiagrams ? ["Diagram"] : []), "Gaps", "Timeline"].map((title) => html("th", { scope: "col" }, title));
  const head = html("thead", {}, html("tr", {}, ...headers, ...fixed));
  return html("div", {}, html("div", { class: "scroll" }, html("table", {}, head, body)), none, more);
}

function section(name, count, entries, sql, content) {
  const share = count > entries.length ? ` The first ${entries.length} are listed.` : "";
  return html(
    "section",
    { id: name },
    html("h3", {}, `${whole(count)} ${name}`),
    html("p", { class: "note" }, MEANINGS[name] + share),
    content,
    html("details", {}, html("summary", {}, "The SQL for this table"), html("pre", {}, sql)),
  );
}

const entryOf = (index, finding) => ({ ...data.points[index], ...finding, index, name: labelOf(data.points[index]) });
const found = data.kinds.filter(({ rows }) => rows.length);
for (const { name, count, rows, sql } of found) {
  const entries = rows.map((row) => entryOf(row.point, row));
  document.getElementById("findings").append(section(name, count, entries, sql, table(entries, [CHANCE, ...COLUMNS], FIRST_ROWS)));
}
const absent = data.kinds.filter(({ rows }) => !rows.length).map(({ name }) => name);
if (found.length && absent.length) {
  const kinds = new Intl.ListFormat("en-GB", { type: "disjunction" }).format(absent);
  document.getElementById("findings").append(html("p", { class: "note absent" }, `There are no ${kinds} findings.`));
}

const persistent = [...data.points.keys()].map((index) => entryOf(index)).filter(({ region, rank }) => region === "persistent" && rank !== null);
persistent.sort((a, b) => a.rank - b.rank);
if (persistent.length) {
  const { count } = data.regions.find(({ name }) => name === "persistent");
  document.getElementById("regions").append(section("persistent", count, persistent, data.persistentSql, table(persistent, COLUMNS, Infinity)));
}
if (data.points.length) select(found[0]?.rows[0].point ?? persistent[0]?.index ?? data.points.length - 1);
else document.getElementById("detail").append("The stream has no updates.");
