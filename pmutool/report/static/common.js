// What every page shares. Text from a file reaches the page through `element` or `plotText` alone.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const rootStyle = getComputedStyle(document.documentElement);
const colour = (name) => rootStyle.getPropertyValue(`--${name}`).trim();
const faded = (hex, opacity) =>
  `rgba(${hex.match(/\w\w/g).map((h) => parseInt(h, 16))},${opacity})`;

// Okabe and Ito's colours, for lines that are no phases. Beyond them the dashes change.
const PALETTE = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b7280"];
const DASHES = ["solid", "dash", "dashdot", "longdash"];
const lineStyle = (place) => ({
  color: PALETTE[place % PALETTE.length],
  dash: DASHES[Math.floor(place / PALETTE.length) % DASHES.length],
  width: 1.5,
});

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function svgElement(tag, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const fixed = (value, decimals) =>
  value
    .toFixed(decimals)
    .replace(/^-(?=[0.]*$)/, "")
    .replace("-", "−");
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Plotly reads some HTML and entities in its texts, and %{…} in its templates. */
const plotText = (text) => text.replace(/[&<>%]/g, (mark) => `&#${mark.charCodeAt(0)};`);

/** Return the array that `packed` in page.py wrote. */
function unpack({ kind, bytes, scale }) {
  const text = atob(bytes);
  const raw = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) raw[k] = text.charCodeAt(k);
  const types = { u1: Uint8Array, i2: Int16Array, f4: Float32Array, f8: Float64Array };
  const values = new types[kind](raw.buffer);
  if (scale === undefined) return values;
  const scaled = new Float32Array(values.length);
  for (let k = 0; k < values.length; k++)
    scaled[k] = values[k] === -32768 ? NaN : values[k] * scale;
  return scaled;
}

/** Return the prefixed unit in which a value of this size reads best, and its factor. */
function prefixed(size, unit) {
  const scalable = size > 0 && (unit === "V" || unit === "A" || (unit === "s" && size < 1));
  const power = scalable ? Math.min(Math.max(Math.floor(Math.log10(size) / 3), -1), 2) : 0;
  return [["m", "", "k", "M"][power + 1] + unit, 1000 ** -power];
}

function withUnit(value, unit, digits = 4) {
  const [shown, factor] = prefixed(Math.abs(value), unit);
  return `${Number((value * factor).toPrecision(digits))} ${shown}`.replace("-", "−");
}

/** Return an entry of a key. `look` is a class of the style sheet: dashed, dotted, area or mark. */
function keyEntry(label, color, look = "", sign = "") {
  const swatch = element("i", { className: look }, sign);
  swatch.style.color = color;
  return element("span", {}, swatch, label);
}

/** On a touch screen, a swipe over a plot must scroll the page. */
const dragMode = () => (matchMedia("(pointer: coarse)").matches ? false : "zoom");

function axis(options = {}) {
  const lines = { gridcolor: colour("grid"), linecolor: colour("rule"), showline: true };
  return { ...lines, zeroline: false, exponentformat: "none", ...options };
}

function draw(plot, traces, layout, config = {}) {
  const font = {
    family: getComputedStyle(document.body).fontFamily,
    size: 11,
    color: colour("soft"),
  };
  const shared = { font, width: plot.clientWidth, showlegend: false, separators: ". " };
  const quiet = { displayModeBar: false, showTips: false, doubleClick: "reset" };
  Plotly.react(plot, traces, { ...shared, ...layout }, { ...quiet, ...config });
}

/** Call `redraw` when the page's width changes: on the screen, and at once for the printer. */
function onResize(redraw) {
  const main = document.querySelector("main");
  let width = main.clientWidth;
  const update = (atOnce) => {
    if (width !== main.clientWidth || atOnce) redraw(atOnce);
    width = main.clientWidth;
  };
  new ResizeObserver(() => requestAnimationFrame(() => update(false))).observe(main);
  addEventListener("beforeprint", () => {
    document.body.classList.add("printing");
    update(true);
  });
  addEventListener("afterprint", () => document.body.classList.remove("printing"));
}

/** Return a range around the lowest and highest value, at least `least` wide. */
function roomyRange(low, high, least = 0) {
  if (!(low <= high)) return [0, 1];
  const half = 0.56 * (Math.max(high - low, least) || Math.abs(high) || 1);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

function extremes(arrays) {
  let [low, high] = [Infinity, -Infinity];
  for (const values of arrays) {
    for (const value of values) {
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return [low, high];
}
