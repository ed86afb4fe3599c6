// Small charts in SVG. Every name goes in as text, and never as markup.
"use strict";

const BLUE = "#1f6fb2";
const ORANGE = "#d9730d";
const GREY = "#6b7280";
const CHART = { width: 400, height: 190, left: 48, right: 8, top: 8, bottom: 22 };
const Y_TICKS = 4;
const X_TICKS = 4;

function element(tag, parent, text) {
  const node = document.createElement(tag);
  if (text !== undefined) node.textContent = text;
  parent.append(node);
  return node;
}

function shape(tag, parent, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  parent.append(node);
  return node;
}

// Returns 1, 2 or 5 times a power of ten, so that about Y_TICKS steps cover the span.
function tickStep(span) {
  const power = 10 ** Math.floor(Math.log10(span / Y_TICKS));
  return power * [1, 2, 5, 10].find((factor) => factor * power * Y_TICKS >= span * 0.999);
}

class Chart {
  // `labels` has one entry for each period, and `values` all that the vertical axis must hold.
  constructor(figure, caption, labels, values) {
    figure.replaceChildren();
    element("figcaption", figure, caption);
    this.legend = element("div", figure);
    this.legend.className = "legend";
    this.labels = labels;
    const known = values.filter((value) => value !== null);
    const lowest = Math.min(0, ...known);
    const highest = Math.max(0, ...known);
    this.step = tickStep(highest - lowest || 1);
    this.low = Math.floor(lowest / this.step) * this.step;
    this.high = Math.max(Math.ceil(highest / this.step) * this.step, this.low + this.step);
    this.slot = (CHART.width - CHART.left - CHART.right) / labels.length;
    const viewBox = `0 0 ${CHART.width} ${CHART.height}`;
    this.svg = shape("svg", figure, { viewBox, role: "img", "aria-label": caption });
    this.drawAxes();
  }

  x(period) {
    return CHART.left + (period + 0.5) * this.slot;
  }

  y(value) {
    const share = (this.high - value) / (this.high - this.low);
    return CHART.top + share * (CHART.height - CHART.top - CHART.bottom);
  }

  drawAxes() {
    const format = { notation: "compact", maximumSignificantDigits: 3 };
    for (let i = Math.round(this.low / this.step); i * this.step <= this.high * 1.001; i++) {
      const y = this.y(i * this.step);
      const stroke = i === 0 ? GREY : "#e4e7eb";
      shape("line", this.svg, { x1: CHART.left, x2: CHART.width, y1: y, y2: y, stroke });
      const text = (i * this.step + 0).toLocaleString("en", format);
      shape("text", this.svg, { x: CHART.left - 5, y: y + 4, "text-anchor": "end" }, text);
    }
    const stride = Math.ceil(this.labels.length / X_TICKS);
    for (let period = 0; period < this.labels.length; period += stride) {
      const x = this.x(period);
      const axis = CHART.height - CHART.bottom;
      const anchor = x > CHART.width - 40 ? "end" : "middle";
      shape("line", this.svg, { x1: x, x2: x, y1: axis, y2: axis + 4, stroke: GREY });
      const place = { x, y: CHART.height - 5, "text-anchor": anchor };
      shape("text", this.svg, place, this.labels[period]);
    }
  }

  name(text, colour) {
    element("span", this.legend, text).style.setProperty("--colour", colour);
  }

  line(name, values, colour, first = 0) {
    this.name(name, colour);
    let path = "";
    values.forEach((value, i) => {
      if (value === null) return;
      const point = `${this.x(first + i)},${this.y(value)}`;
      path += i && values[i - 1] !== null ? `L${point}` : `M${point}h0`;
    });
    const style = { fill: "none", stroke: colour, "stroke-width": 2, "stroke-linecap": "round" };
    shape("path", this.svg, { d: path, "stroke-linejoin": "round", ...style });
  }

  // Draws a limit that holds for the whole of each period.
  steps(name, values, colour) {
    this.name(name, colour);
    const pieces = values.map((value, i) =>
      value === null ? "" : `M${this.x(i - 0.5)},${this.y(value)}h${this.slot}`,
    );
    shape("path", this.svg, { d: pieces.join(""), stroke: colour, "stroke-width": 2 });
  }

  band(name, lows, highs, colour) {
    this.name(name, colour);
    const points = (values) => values.map((value, i) => `${this.x(i)},${this.y(value)}`);
    const outline = [...points(highs), ...points(lows).reverse()];
    shape("polygon", this.svg, { points: outline.join(" "), fill: colour });
  }

  bars(name, values, colour, bases = [], first = 0) {
    if (!values.some((value) => value > 0)) return;
    this.name(name, colour);
    values.forEach((value, i) => {
      if (!(value > 0)) return;
      const base = bases[i] || 0;
      const y = this.y(base + value);
      const place = { x: this.x(first + i - 0.4), y, width: 0.8 * this.slot };
      const bar = shape("rect", this.svg, { ...place, height: this.y(base) - y, fill: colour });
      shape("title", bar, {}, `${this.labels[first + i]}: ${value.toLocaleString("en")}`);
    });
  }
}
