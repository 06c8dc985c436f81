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

const COLUMNS = [
  { title: "Snippet", key: "snippet", show: (point) => point.snippet },
  { title: "Frequency", key: "frequency", show: (point) => whole(point.frequency) },
  { title: "P", key: "p", show: (point) => short(point.p) },
  { title: "Score", key: "score", show: (point) => point.score.toFixed(1) },
  { title: "W", key: "w", show: (point) => short(point.w) },
  { title: "F", key: "f", show: (point) => point.f.toFixed(2) },
  { title: "S", key: "s", show: (point) => point.s.toFixed(2) },
  { title: "Typical gap", key: "gap", show: (point) => point.gapText ?? "none" },
];
const MEANINGS = {
  subtle: "Unusually persistent for their frequency: rare, but regular and lasting.",
  bursty: "Unusually frequent for their persistence: much activity in little time.",
  persistent: "High in both frequency and persistence: the backbone of the stream.",
};

function timeline(point) {
  const width = point.bars.length;
  const bar = (digit, at) => (digit === "0" ? "" : `M${at + 0.5} 40v-${4 + parseInt(digit, 36)}`);
  return svg(
    "svg",
    { class: "timeline", viewBox: `0 0 ${width} 40`, preserveAspectRatio: "none", role: "img", "aria-label": "Timeline" },
    svg("path", { d: `M0 40H${width}`, stroke: "#c5ccd4", "stroke-width": 2, "vector-effect": "non-scaling-stroke" }),
    svg("path", { d: [...point.bars].map(bar).join(""), stroke: colours[point.region], "stroke-width": 0.9 }),
  );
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
  const numbers = point.edges.map(([src, dst, deleted], order) => {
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
      svg("path", { d: `M${start}C${out} ${back} ${base}`, ...stroke }),
      svg("path", { d: `M${tip}L${wing(1)}L${wing(-1)}Z`, fill: "#5a6572" }),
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

const ring = svg("circle", { r: 8, fill: "none", stroke: "#1d242c", "stroke-width": 1.5, "pointer-events": "none" });

function select(index) {
  const point = data.points[index];
  plot.append(filled(ring, { cx: places[index][0], cy: places[index][1] }, []));
  const facts = COLUMNS.slice(1).map(({ title, show }) => html("div", {}, html("dt", {}, title), html("dd", {}, show(point))));
  document.getElementById("detail").replaceChildren(
    html("h3", {}, point.snippet),
    html("p", { style: `color: ${colours[point.region]}` }, point.region),
    point.edges.length ? diagram(point, true) : "",
    html("dl", {}, ...facts),
    timeline(point),
    html("div", { class: "ends" }, html("span", {}, data.since), html("span", {}, data.until)),
    html("p", { class: "note" }, `Each bar covers ${data.period}, and the tallest is ${whole(point.peak)}.`),
    html("p", { class: "note" }, `First ${point.first}, last ${point.last}.`),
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
    ? `${point.snippet}\n${point.region}, frequency ${whole(point.frequency)}, P ${short(point.p)}`
    : `${whole(Number(binned))} here`;
  tooltip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tooltip.offsetWidth - 20))}px`;
  tooltip.style.top = `${event.clientY + 14}px`;
});
plot.addEventListener("mouseleave", () => (tooltip.hidden = true));
plot.addEventListener("click", (event) => nearest(event) >= 0 && select(nearest(event)));

function table(indexes) {
  const hasDiagrams = indexes.some((index) => data.points[index].edges.length);
  const rows = indexes.map((index) => {
    const point = data.points[index];
    const cells = COLUMNS.map(({ show }) => show(point));
    if (hasDiagrams) cells.push(point.edges.length ? diagram(point, false) : "");
    const row = html("tr", { tabindex: 0 }, ...[...cells, timeline(point)].map((cell) => html("td", {}, cell)));
    const open = () => {
      select(index);
      document.getElementById("detail").scrollIntoView({ block: "nearest" });
    };
    row.addEventListener("click", () => getSelection().isCollapsed && open());
    row.addEventListener("keydown", (event) => event.key === "Enter" && open());
    return { point, row };
  });
  const body = html("tbody", {}, ...rows.map(({ row }) => row));
  const headers = COLUMNS.map(({ title, key }) => {
    const header = html("th", { scope: "col" }, html("button", {}, title));
    header.addEventListener("click", () => {
      const sign = header.getAttribute("aria-sort") === "descending" ? 1 : -1;
      headers.forEach((other) => other.removeAttribute("aria-sort"));
      header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      rows.sort((a, b) => sign * ((a.point[key] > b.point[key]) - (a.point[key] < b.point[key])));
      body.append(...rows.map(({ row }) => row));
    });
    return header;
  });
  const fixed = [...(hasDiagrams ? ["Diagram"] : []), "Timeline"].map((title) => html("th", { scope: "col" }, title));
  return html("div", { class: "scroll" }, html("table", {}, html("thead", {}, html("tr", {}, ...headers, ...fixed)), body));
}

let first;
for (const [name, meaning] of Object.entries(MEANINGS)) {
  const region = data.regions.find((candidate) => candidate.name === name);
  const listed = [...data.points.keys()].filter((index) => data.points[index].region === name && data.points[index].rank !== null);
  listed.sort((a, b) => data.points[a].rank - data.points[b].rank);
  first ??= listed[0];
  const share = region.count > listed.length ? `The top ${listed.length} of ${whole(region.count)}.` : "";
  document.getElementById("regions").append(
    html(
      "section",
      { id: name },
      html("h2", { style: `color: ${region.colour}` }, name),
      html("p", { class: "note" }, `${meaning} ${region.count ? share : "There are none."}`),
      listed.length ? table(listed) : "",
      html("details", {}, html("summary", {}, "The SQL for this table"), html("pre", {}, region.sql)),
    ),
  );
}
if (data.points.length) select(first ?? data.points.length - 1);
else document.getElementById("detail").append("The stream has no updates.");
