// The engineers' pages: their charts, and a filter that applies itself. Every figure is the server's.

import { Plot, figure, padded } from "./plot.js";

const COLOURS = 8;
const BINS = 48;
const DAY_S = 86400;

function drawYield(holder, data) {
  const places = data.labels.map((_, place) => place);
  const lowest = Math.min(...[...data.firstPass, ...data.final].filter((each) => each !== null), 98);
  // The lower part of the chart is left to the bars.
  const plot = new Plot(holder, [-0.5, places.length - 0.5], [lowest - 0.35 * (100 - lowest), 100]);
  plot.yAxis(" %", 1, 0);
  plot.placeAxis(places.length, (place) => data.labels[place]);
  const width = Math.min(0.7 * (plot.x(1) - plot.x(0)), 40);
  const perBoard = (0.17 * (plot.bottom - plot.top)) / Math.max(...data.boards);
  const bar = (boards, place) => `M${plot.x(place) - width / 2},${plot.bottom}v${-perBoard * boards}h${width}V${plot.bottom}z`;
  plot.path("area volume", data.boards.map(bar).join(""));
  const pointsOf = (values) => places.filter((n) => values[n] !== null).map((n) => ({ x: plot.x(n), y: plot.y(values[n]) }));
  for (const [kind, values] of [["final", data.final], ["first-pass", data.firstPass]]) {
    plot.path(kind, plot.through(places, values));
    plot.dots(kind, pointsOf(values), places.length > 40 ? 4.5 : 7);
  }
  const points = places.map((place) => ({ place, x: plot.x(place), y: plot.y(data.firstPass[place] ?? data.final[place] ?? 100) }));
  const describe = ({ place }) => ({ lines: [data.labels[place], ...data.tips[place]], link: data.links[place] });
  plot.explain(points, describe, { byColumn: true });
}

function drawControl(holder, data) {
  const boards = data.serials.length;
  const histogramWidth = Math.max(0.15 * holder.clientWidth, 50);
  const plot = new Plot(holder, [-0.5, boards - 0.5], data.range, histogramWidth + 14);
  const time = (place) => new Date(1000 * data.times[place]).toISOString().slice(0, 16).replace("T", " ");
  const isShort = data.times.at(-1) - data.times[0] < 10 * DAY_S;
  plot.yAxis("", data.scale);
  plot.add("text", { x: plot.left + 4, y: plot.top + 2 }, data.unit);
  plot.placeAxis(boards, (place) => time(place).slice(0, isShort ? 16 : 10));

  const groups = data.series.map((series) => {
    const failed = new Set(series.failed);
    return series.places.map((place, n) => {
      const value = series.values[n];
      return { series, place, value, failed: failed.has(place), x: plot.x(place), y: plot.y(value) };
    });
  });
  const unmeasured = data.series.flatMap((series) => {
    const made = new Set(series.places);
    const places = series.failed.filter((place) => !made.has(place));
    return places.map((place) => ({ series, place, value: null, failed: true, x: plot.x(place), y: plot.bottom }));
  });
  const points = [...groups.flat(), ...unmeasured];
  const size = points.length > 3000 ? 2.5 : points.length > 300 ? 4 : 6.5;
  groups.forEach((own, n) => plot.dots(`s${n % COLOURS}`, own.filter((each) => !each.failed), size, 0.7));
  plot.dots("failed", points.filter((each) => each.failed), size + 1.5);
  drawHistogram(plot, groups, histogramWidth);

  const across = (value, from = plot.left, to = holder.clientWidth) => `M${from},${plot.y(value)}H${to}`;
  const isInRange = (value) => data.range[0] < value && value < data.range[1];
  if (data.mean !== null) {
    const controls = data.sigma ? [-3, 3].map((n) => data.mean + n * data.sigma) : [];
    for (const value of [data.mean, ...controls].filter(isInRange)) {
      plot.path(value === data.mean ? "mean" : "mean dashed", across(value, plot.left, plot.right));
    }
  }
  if (data.shift !== null) plot.path("mean dashed", `M${plot.x(data.shift - 0.5)},${plot.top}V${plot.bottom}`);
  for (const [first, last, value] of data.limits) {
    plot.path("limit", across(value, plot.x(first - 0.5), plot.x(last + 0.5)));
  }
  for (const [end, { limit, tried }] of Object.entries(data.ends)) {
    if (limit !== null) plot.path("limit", across(limit, plot.right));
    if (tried !== null) plot.path("tried", across(tried));
    if ((tried ?? limit) !== null) makeDraggable(plot, end, tried ?? limit, across);
  }
  plot.explain(points, ({ series, place, value }) => {
    const link = new URL(data.link, location.href);
    link.searchParams.set("run", data.runs[place]);
    link.searchParams.set("channel", series.channel);
    const reading = value === null ? "no value" : `${figure(value * data.scale)} ${data.unit}`;
    return { lines: [data.serials[place], `${series.name}: ${reading}`, time(place)], link: link.href };
  });
}

/** Draw it on the chart's own scale, with the groups stacked and the failures last. */
function drawHistogram(plot, groups, width) {
  const height = (plot.bottom - plot.top) / BINS;
  const binOf = ({ y }) => Math.min(Math.floor((y - plot.top) / height), BINS - 1);
  const layers = groups.map((own, n) => [`s${n % COLOURS}`, own.filter((each) => !each.failed)]);
  layers.push(["failed", groups.flat().filter((each) => each.failed)]);
  const counted = (points) => points.reduce((bins, each) => (bins[binOf(each)]++, bins), Array(BINS).fill(0));
  const totals = counted(groups.flat());
  // A single stray board must still show beside a thousand others.
  const perBoard = totals.map((total) => Math.max(width / Math.max(...totals), 3 / (total || 1)));
  const starts = Array(BINS).fill(plot.right + 14);
  for (const [kind, points] of layers) {
    const bars = counted(points).map((count, bin) => {
      const [start, length] = [starts[bin], count * perBoard[bin]];
      starts[bin] += length;
      return count ? `M${start},${plot.top + bin * height}h${length}v${height - 0.7}H${start}z` : "";
    });
    plot.path(`area ${kind}`, bars.join("")).style.opacity = 0.75;
  }
}

function makeDraggable(plot, end, value, across) {
  const grip = plot.path(`grip ${end}`, across(value));
  const form = document.querySelector("#what-if form");
  // Three figures of the chart's range are as fine as a hand can place it.
  const step = 10 ** (Math.floor(Math.log10(plot.yRange[1] - plot.yRange[0])) - 2);
  let line = null;
  grip.addEventListener("pointerdown", (event) => grip.setPointerCapture(event.pointerId));
  grip.addEventListener("pointermove", (event) => {
    if (!grip.hasPointerCapture(event.pointerId) || event.pointerType === "touch") return;
    const moved = step * Math.round(plot.valueAt(event.clientY - plot.holder.getBoundingClientRect().top) / step);
    form.elements[end].value = Number(moved.toPrecision(12));
    line ??= plot.path("tried", "");
    line.setAttribute("d", across(moved));
  });
  grip.addEventListener("click", (event) => {
    if (!line) return;
    event.stopPropagation();
    form.requestSubmit();
  });
}

function drawCurve(holder, data) {
  const xs = data.isLog ? data.x.map((each) => Math.log10(each || data.x[1])) : data.x;
  const plot = new Plot(holder, padded(xs, 0), padded([...data.y, ...data.band.flat()]));
  plot.yAxis();
  plot.numberAxis(data.xLabel, data.isLog);
  const [low, median, high] = data.band;
  if (median) {
    const back = plot.through(xs.toReversed(), low.toReversed()).replace("M", "L");
    plot.path("area band", `${plot.through(xs, high)}${back}z`);
    plot.path("median", plot.through(xs, median));
  }
  plot.path("own", plot.through(xs, data.y)).style.strokeWidth = xs.length > 200 ? 1 : 1.8;
  const points = xs.map((x, n) => ({ n, x: plot.x(x), y: plot.y(data.y[n]) })).filter(({ n }) => data.y[n] !== null);
  if (xs.length < 30) plot.dots("own", points, 6);
  const describe = ({ n }) => {
    const good = median && low[n] !== null ? [`Good boards ${figure(low[n], 4)} to ${figure(high[n], 4)}`] : [];
    return { lines: [`${data.xLabel}: ${figure(data.x[n])}`, `This board ${figure(data.y[n], 4)} ${data.unit}`, ...good] };
  };
  plot.explain(points, describe, { byColumn: true });
}

for (const holder of document.querySelectorAll("[data-chart]")) {
  const data = JSON.parse(holder.dataset.chart);
  const draw = { yield: drawYield, control: drawControl, curve: drawCurve }[data.kind];
  new ResizeObserver(() => draw(holder, data)).observe(holder);
}

document.body.classList.add("scripted");
let isTyping = false;
const filter = document.getElementById("filter");
filter?.addEventListener("keydown", () => (isTyping = true));
filter?.addEventListener("pointerdown", () => (isTyping = false));
filter?.addEventListener("change", (event) => {
  // A date changes with every digit that is typed, so that waits for Enter or the button.
  if (isTyping && event.target.matches("input")) document.getElementById("apply").classList.add("due");
  else filter.requestSubmit();
});
// An address that is sent to a colleague should hold only what was chosen.
document.addEventListener("formdata", ({ formData }) => {
  for (const [name, value] of [...formData]) if (!value) formData.delete(name);
}, true);
addEventListener("beforeunload", () => document.body.classList.add("leaving"));
addEventListener("pageshow", () => document.body.classList.remove("leaving"));
