// One plot on the shared time axis, with a key that gives the values at the pointer or the cursor.

const MARGIN = { l: 62, r: 10, t: 4, b: 22 };
const STATUS_ROW_PX = 29;
const scatter = (options) => ({ type: "scatter", mode: "lines", hoverinfo: "skip", ...options });

/** Return one trace of several shapes, each a pair of lists of x and y. */
function joinedTrace(shapes, options) {
  const column = (place) => shapes.flatMap((shape) => [...shape[place], null]);
  return shapes.length ? [scatter({ x: column(0), y: column(1), ...options })] : [];
}

/** Return boxes over some spans of time, on the axis that runs from 0 to 1. */
function boxes(spans, view, fillcolor, [bottom, top] = [0, 1], options = {}) {
  const seen = [];
  for (const span of spans) {
    if (span.end_s < view.start_s || span.start_s > view.end_s) continue;
    const [start, end] = [span.start_s, Math.max(span.end_s, span.start_s + 1.5 * view.pixel_s)];
    if (start < seen.at(-1)?.[1] - view.pixel_s / 2) seen.at(-1)[1] = Math.max(seen.at(-1)[1], end);
    else seen.push([start, end]);
  }
  const shapes = seen.map(([a, b]) => [
    [a, b, b, a, a],
    [bottom, bottom, top, top, bottom],
  ]);
  return joinedTrace(shapes, { fill: "toself", fillcolor, line: { width: 0 }, ...options });
}

/** Return the polygon between two edges, each a pair of lists of x and y. */
const between = ([x, y], [backX, backY]) => [
  [...x, ...[...backX].reverse(), x[0]],
  [...y, ...[...backY].reverse(), y[0]],
];

class Panel {
  constructor({ title, subject = "", height }) {
    this.height = height;
    this.title = element("span", {}, element("b", {}, title), subject);
    this.key = element("div", { className: "legend" });
    this.plot = element("div", { className: "plot" });
    this.plot.style.height = `${height}px`;
    this.cursors = ["A", "B", "hover"].map((name) =>
      element("div", { className: `cursor cursor-${name}`, hidden: true }),
    );
    this.caption = element("figcaption", {}, this.title, this.key);
    const frame = element("div", { className: "frame" }, this.plot, ...this.cursors);
    this.node = element("figure", { className: "panel" }, this.caption, frame);
    this.readers = [];
  }

  /** Add an entry to the key. `read` returns its text at a time. */
  addKey(entry, read = null) {
    const output = element("output");
    entry.append(output);
    this.key.append(entry);
    if (read) this.readers.push((time_s) => (output.textContent = read(time_s)));
    else output.remove();
  }

  get #margin() {
    return this.labelled ? { ...MARGIN, t: 17 } : MARGIN;
  }

  get plotWidth() {
    return Math.max(this.plot.clientWidth - MARGIN.l - MARGIN.r, 1);
  }

  /** Move the lines of cursor A, cursor B and the pointer, and give the values at a time. */
  point(times_s, read_s, { start_s, end_s }) {
    this.cursors.forEach((line, k) => {
      const share = (times_s[k] - start_s) / (end_s - start_s);
      line.hidden = !(share >= 0 && share <= 1);
      line.style.top = `${this.#margin.t}px`;
      line.style.left = `calc(${MARGIN.l}px + (100% - ${MARGIN.l + MARGIN.r}px) * ${share})`;
    });
    for (const read of this.readers) read(read_s);
  }

  /** Draw a range of time over a backdrop, which gives the traces and labels for a view. */
  draw(range, backdrop) {
    const view = { ...range, pixel_s: (range.end_s - range.start_s) / this.plotWidth };
    const [behind, own] = [backdrop(this, view), this.content(view)];
    const anchors = ["y", "y2"].map((yaxis) => scatter({ x: [null], y: [null], yaxis }));
    const layout = {
      height: this.height,
      margin: this.#margin,
      hovermode: false,
      dragmode: dragMode(),
      annotations: [...behind.labels, ...(own.labels ?? [])],
      xaxis: axis({
        range: [range.start_s, range.end_s],
        ...timeTicks(range, this.plotWidth),
      }),
      yaxis: { range: [0, 1], visible: false, fixedrange: true },
      yaxis2: axis({
        overlaying: "y",
        fixedrange: true,
        tickmode: "auto",
        nticks: 6,
        ...own.yaxis,
      }),
    };
    draw(this.plot, [...anchors, ...behind.traces, ...own.traces], layout, { doubleClick: false });
  }
}

/**
 * Lines of tracks. A line has a track, its place there, a colour, and perhaps a label, a dash,
 * `marks` to be drawn as crosses, or `upTo`: the place of a second line, to fill the space between.
 */
class LinePanel extends Panel {
  constructor({
    unit,
    lines,
    cycle_s = null,
    fromZero = false,
    least = 0,
    decimals = null,
    ...rest
  }) {
    super(rest);
    Object.assign(this, { unit, cycle_s, fromZero, least, decimals, level: rest.level ?? null });
    this.setLines(lines);
  }

  setLines(lines) {
    this.lines = lines;
    this.key.replaceChildren();
    this.readers = [];
    for (const line of lines.filter((each) => each.label)) {
      const look = line.marks ? "mark" : line.upTo ? "area" : line.dash ? "dashed" : "";
      const color = line.upTo ? faded(line.color, 0.25) : line.color;
      const entry = keyEntry(line.label, color, look, line.marks ? "×" : "");
      entry.title = line.name ?? "";
      this.addKey(entry, line.upTo ? null : (time_s) => this.#reading(line, time_s));
    }
    if (this.level) this.addKey(keyEntry("sag threshold", colour("soft"), "dotted"));
  }

  #reading({ track, place }, time_s) {
    const text = (value) =>
      this.decimals === null
        ? withUnit(value, this.unit)
        : `${fixed(value, this.decimals)} ${this.unit}`;
    return [...new Set((track.at(place, time_s) ?? []).map(text))].join(" … ");
  }

  content(view) {
    const pieces = this.lines.map((line) => line.track.pieces(line.place, view, this.cycle_s));
    const [low, high] = this.#reach(pieces);
    const range = this.fromZero ? [0, 1.12 * high || 1] : roomyRange(low, high, this.least);
    const [unit, factor] = prefixed(Math.max(-low, high), this.unit);
    // The first lines lie on top: a phase matters more than the neutral that mirrors it.
    const traces = this.lines
      .map((line, k) => this.#traces(line, pieces[k], view))
      .reverse()
      .flat();
    if (this.level) {
      const line = { color: colour("soft"), width: 1, dash: "dot" };
      traces.unshift(scatter({ x: [view.start_s, view.end_s], y: [this.level, this.level], line }));
    }
    for (const trace of traces) {
      trace.y = trace.y.map((value) => (value === null ? null : value * factor));
      trace.yaxis = "y2";
    }
    const title = { text: plotText(unit), standoff: 4, font: { size: 11 } };
    const labels =
      low <= high ? [] : [{ ...LABEL, text: "no values here", xref: "paper", x: 0.5, y: 0.5 }];
    const yaxis = {
      range: range.map((value) => value * factor),
      title,
      showticklabels: low <= high,
    };
    return { traces, labels, yaxis };
  }

  /** Flagged values and the uncertainty set the scale only where there is nothing else. */
  #reach(pieces) {
    const of = (lists) => extremes(lists.flat().flatMap((piece) => [piece.low, piece.high]));
    const main = of(pieces.filter((_, k) => !this.lines[k].marks && !this.lines[k].upTo));
    return main[0] <= main[1] ? main : of(pieces);
  }

  #traces({ track, color, dash, marks, upTo }, pieces, view) {
    if (upTo) {
      const upper = track.pieces(upTo, view);
      const shapes = pieces.map((piece, k) =>
        between([piece.x, piece.low], [upper[k].x, upper[k].high]),
      );
      return joinedTrace(shapes, {
        fill: "toself",
        fillcolor: faded(color, 0.2),
        line: { width: 0 },
      });
    }
    const lowEdge = (piece) => [piece.x, piece.low];
    const highEdge = (piece) => [piece.x, piece.high];
    const [bands, lines] = [true, false].map((band) =>
      pieces.filter((piece) => piece.band === band),
    );
    if (marks) {
      const marker = { color, size: 5, symbol: "x-thin", line: { color, width: 1 } };
      return joinedTrace([...pieces.map(lowEdge), ...bands.map(highEdge)], {
        mode: "markers",
        marker,
      });
    }
    const line = { color, dash, width: this.cycle_s || dash ? 1.1 : 1.5, simplify: false };
    const lone = lines.filter((piece) => piece.x.length === 1);
    return [
      ...joinedTrace(
        bands.map((piece) => between(lowEdge(piece), highEdge(piece))),
        { fill: "toself", fillcolor: faded(color, 0.07), line: { ...line, width: 1 } },
      ),
      ...joinedTrace(lines.map(lowEdge), { line }),
      ...joinedTrace(lone.map(lowEdge), { mode: "markers", marker: { color, size: 3 } }),
    ];
  }
}

const LABEL = { showarrow: false, yref: "y", font: { size: 11, color: colour("soft") } };

/** A bar for each status channel while it is on. */
class StatusPanel extends Panel {
  constructor(channels) {
    super({ title: "Status", height: STATUS_ROW_PX * channels.length + 30 });
    this.channels = channels.map((each) => ({ ...each, on: intervals(each.on, each.shift_s) }));
    this.addKey(keyEntry("on", colour("accent"), "area"));
  }

  content(view) {
    const row = 1 / this.channels.length;
    const bottom = (k) => 1 - (k + 1) * row;
    const rail = (k) => [
      [view.start_s, view.end_s],
      [bottom(k), bottom(k)],
    ];
    const traces = [
      ...joinedTrace(
        this.channels.map((_, k) => rail(k)),
        { line: { color: colour("rule"), width: 1 } },
      ),
      ...this.channels.flatMap(({ on }, k) =>
        boxes(on, view, colour("accent"), [bottom(k) + 0.1 * row, bottom(k) + 0.38 * row]),
      ),
    ];
    const labels = this.channels.map(({ name, key }, k) => ({
      ...LABEL,
      font: { size: 11, color: colour("ink") },
      text: key ? `<b>${plotText(name)}</b>` : plotText(name),
      xref: "paper",
      x: 0,
      xanchor: "left",
      y: bottom(k) + 0.68 * row,
      yanchor: "middle",
    }));
    return { traces, labels, yaxis: { visible: false } };
  }
}
