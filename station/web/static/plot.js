// Axes, marks and tooltips in SVG, at the size of the element that holds them.

const SVG = "http://www.w3.org/2000/svg";
const MARGIN = { top: 10, bottom: 24, left: 50 };
// How far from a point the pointer may be, in pixels. A finger needs about this much.
const REACH = 24;
const LETTER = 6.5;

export const figure = (value, digits = 5) => String(Number(value.toPrecision(digits))).replace("-", "−");

function roundTicks(low, high, most) {
  const least = (high - low) / most;
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find((each) => each * decade >= least);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

/** Return the logarithms of round numbers, between two logarithms. */
function logTicks(low, high, most) {
  const decades = Array.from({ length: Math.ceil(high - low) + 1 }, (_, n) => Math.floor(low) + n);
  const steps = 3 * (high - low) > most ? [1] : [1, 2, 5];
  return decades.flatMap((decade) => steps.map((step) => decade + Math.log10(step))).filter((each) => each >= low && each <= high);
}

function short(value) {
  const size = Math.abs(value);
  if (size && size < 1e-3) return Number(value.toPrecision(4)).toExponential().replaceAll("-", "−");
  const [factor, prefix] = size >= 1e6 ? [1e6, "M"] : size >= 1e4 ? [1e3, "k"] : [1, ""];
  return figure(value / factor, 7) + prefix;
}

export function padded(values, share = 0.06) {
  const finite = values.filter((each) => each !== null);
  const [low, high] = [Math.min(...finite), Math.max(...finite)];
  const margin = high > low ? share * (high - low) : 1;
  return [low - margin, high + margin];
}

export class Plot {
  constructor(holder, [xLow, xHigh], [yLow, yHigh], rightMargin = 10) {
    this.holder = holder;
    this.svg = document.createElementNS(SVG, "svg");
    holder.replaceChildren(this.svg);
    [this.left, this.right] = [MARGIN.left, holder.clientWidth - rightMargin];
    [this.top, this.bottom] = [MARGIN.top, holder.clientHeight - MARGIN.bottom];
    [this.xRange, this.yRange] = [[xLow, xHigh], [yLow, yHigh]];
    const height = this.bottom - this.top;
    this.x = (value) => this.left + ((this.right - this.left) * (value - xLow)) / (xHigh - xLow);
    this.y = (value) => this.top + height * Math.min(Math.max((yHigh - value) / (yHigh - yLow), 0), 1);
    this.valueAt = (y) => yHigh - ((y - this.top) / height) * (yHigh - yLow);
  }

  add(name, attributes, text = "") {
    const element = document.createElementNS(SVG, name);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    element.textContent = text;
    return this.svg.appendChild(element);
  }

  path(kind, d) {
    return this.add("path", { class: kind, d });
  }

  /** Return the path through some points. It has a gap wherever a value is null. */
  through(xs, ys) {
    const join = (n) => (n && ys[n - 1] !== null ? "L" : "M");
    return ys.map((y, n) => (y === null ? "" : `${join(n)}${this.x(xs[n]).toFixed(1)},${this.y(y).toFixed(1)}`)).join("");
  }

  dots(kind, points, size, opacity = 1) {
    const spots = new Set(points.map(({ x, y }) => `M${x.toFixed(1)},${y.toFixed(1)}h0`));
    Object.assign(this.path(kind, [...spots].join("")).style, { strokeWidth: size, opacity });
  }

  yAxis(unit = "", scale = 1, least = -Infinity) {
    const [low, high] = this.yRange.map((each) => each * scale);
    for (const tick of roundTicks(low, high, (this.bottom - this.top) / 36).filter((each) => each >= least)) {
      const y = this.y(tick / scale);
      this.path("grid", `M${this.left},${y}H${this.right}`);
      this.add("text", { x: this.left - 8, y: y + 4, "text-anchor": "end" }, short(tick) + unit);
    }
  }

  /** Add a label, unless it would reach past `end`. */
  xLabel(value, text, end = this.holder.clientWidth + 10) {
    const x = this.x(value);
    if (x + (LETTER * text.length) / 2 > end) return;
    this.add("text", { x, y: this.bottom + 17, "text-anchor": "middle" }, text);
  }

  /** Label the places 0, 1, 2 and so on, as often as there is room. */
  placeAxis(count, labelOf) {
    const room = (this.right - this.left) / (1.5 * LETTER * labelOf(0).length);
    const every = Math.ceil(count / Math.max(room, 1));
    for (let place = 0; place < count; place += every) this.xLabel(place, labelOf(place));
  }

  numberAxis(name, isLog) {
    for (const tick of (isLog ? logTicks : roundTicks)(...this.xRange, (this.right - this.left) / 55)) {
      this.xLabel(tick, short(isLog ? 10 ** tick : tick), this.right - LETTER * (name.length + 1));
    }
    this.add("text", { x: this.right, y: this.bottom + 17, "text-anchor": "end" }, name);
  }

  /** Describe the point nearest to the pointer, and follow its link on a click. */
  explain(points, describe, { byColumn = false } = {}) {
    const tip = Object.assign(document.createElement("div"), { className: "tip", hidden: true });
    const ring = this.add("circle", { class: "ring", r: 0 });
    this.holder.append(tip);
    const nearest = (event) => {
      const box = this.holder.getBoundingClientRect();
      const [x, y] = [event.clientX - box.left, event.clientY - box.top];
      let [best, least] = [null, byColumn ? Infinity : REACH];
      for (const point of points) {
        const distance = Math.hypot(point.x - x, byColumn ? 0 : point.y - y);
        if (distance < least) [best, least] = [point, distance];
      }
      return best;
    };
    const show = (point) => {
      tip.hidden = !point;
      ring.setAttribute("r", point ? 6 : 0);
      const { lines, link } = point ? describe(point) : {};
      this.svg.style.cursor = link ? "pointer" : "";
      if (!point) return;
      ring.setAttribute("cx", point.x);
      ring.setAttribute("cy", point.y);
      tip.textContent = lines.join("\n");
      const fits = point.x + 14 + tip.offsetWidth < this.holder.clientWidth;
      tip.style.left = `${Math.max(fits ? point.x + 14 : point.x - 14 - tip.offsetWidth, 0)}px`;
      tip.style.top = `${Math.min(point.y + 10, this.bottom - tip.offsetHeight)}px`;
    };
    this.svg.addEventListener("pointermove", (event) => show(nearest(event)));
    this.svg.addEventListener("pointerleave", () => show(null));
    this.svg.addEventListener("click", (event) => {
      const point = nearest(event);
      const href = point && describe(point).link;
      if (!href) return;
      if (event.ctrlKey || event.metaKey) open(href);
      else location.assign(href);
    });
  }
}
