// The time axis that a record's panels share: what lies behind them, and how the view moves.

const KINDS = ["sag", "swell", "interruption"];
const MOST_CYCLES_AS_LINES = 150;
const FEW_STAGES = 8;
const GAP_COLOUR = "#eceef1";
const FLAG_COLOUR = "#8793a3";
const NARROWEST_S = 1e-4;

const duration_s = data.duration_s || 1;
const gaps = data.gaps.map(([start_s, end_s]) => ({ start_s, end_s, label: "no waveform" }));
const stages = rowsOf(data.stages.rows, 6).map(([start_s, end_s, worst, ...words]) => {
  const [group, kind, label] = words.map((place) => data.stages.texts[place]);
  return { start_s, end_s, worst, group, kind, label };
});
const worstStages = stages.filter((stage) => stage.worst);

const panels = [];
const earlierRanges = [];
let range = { start_s: 0, end_s: duration_s };
let waiting = [];

// Drawing

/** Return what lies behind a panel's lines: gaps, stages, the trigger and flagged stretches. */
function backdrop(panel, view) {
  const own = panel.voltages
    ? stages.filter((stage) => stage.group === panel.voltages)
    : worstStages;
  const seen = own.filter((stage) => stage.end_s > view.start_s && stage.start_s < view.end_s);
  // Many stages would bury the lines, so they get a paler shade and a ribbon along the top.
  const crowded = seen.length > FEW_STAGES;
  const shade = (kind) => {
    const spans = seen.filter((stage) => stage.kind === kind);
    const edge = { line: { color: faded(colour(kind), 0.55), width: crowded ? 0 : 0.6 } };
    return [
      ...boxes(spans, view, faded(colour(kind), crowded ? 0.08 : 0.16), [-1, 2], edge),
      ...boxes(crowded ? spans : [], view, colour(kind), [0.975, 1]),
    ];
  };
  const trigger =
    data.trigger_s === null
      ? []
      : [
          [
            [data.trigger_s, data.trigger_s],
            [0, 1],
          ],
        ];
  const traces = [
    ...KINDS.flatMap(shade),
    ...boxes(gaps, view, GAP_COLOUR),
    ...joinedTrace(trigger, { line: { color: colour("soft"), width: 1, dash: "3px,3px" } }),
    ...boxes(panel.flagged ?? [], view, FLAG_COLOUR, [0, 0.045]),
  ];
  const named = panel.labelled ? [...gaps, ...seen] : [];
  return { traces, labels: spanLabels(named, view) };
}

/** Return labels above the spans in view, as far as there is room. Among many, each must fit its span. */
function spanLabels(spans, view) {
  const placed = [];
  for (const { label, ...span } of spans) {
    const [start_s, end_s] = [
      Math.max(span.start_s, view.start_s),
      Math.min(span.end_s, view.end_s),
    ];
    const half_s = (3 * label.length + 4) * view.pixel_s;
    const x = Math.min(Math.max((start_s + end_s) / 2, view.start_s + half_s), view.end_s - half_s);
    const fits = end_s - start_s > (spans.length > FEW_STAGES ? 2 * half_s : 0);
    if (fits && placed.every((other) => Math.abs(other.x - x) > other.half_s + half_s))
      placed.push({ label, x, half_s });
  }
  return placed.map(({ label, x }) => ({
    ...LABEL,
    text: plotText(label),
    x,
    yref: "paper",
    y: 1,
    yanchor: "bottom",
  }));
}

function drawPanel(panel) {
  if (!panel.node.isConnected) return;
  const isNew = !panel.plot.on;
  panel.draw(range, backdrop);
  if (!isNew) return;
  panel.plot.on("plotly_relayout", () => zoomTo(...panel.plot.layout.xaxis.range));
  panel.plot.on("plotly_doubleclick", goBack);
}

/** Draw the panels in sight first, and the others one by one, so that the page keeps answering. */
function redraw(atOnce = false) {
  const inSight = ({ node }) => {
    const { top, bottom } = node.getBoundingClientRect();
    return bottom > 0 && top < innerHeight;
  };
  const shown = panels.filter((panel) => !panel.node.hidden);
  const wasIdle = !waiting.length;
  waiting = atOnce ? [] : shown.filter((panel) => !inSight(panel));
  shown.filter((panel) => !waiting.includes(panel)).forEach(drawPanel);
  if (wasIdle) drawWaiting();
  place(byId("overview").lastChild, range);
  showCursors();
}

function drawWaiting() {
  document.body.ariaBusy = waiting.length > 0;
  if (!waiting.length) return;
  setTimeout(() => {
    if (waiting.length) drawPanel(waiting.shift());
    drawWaiting();
  });
}

// Moving about

function zoomTo(start_s, end_s) {
  const width_s = Math.min(Math.max(end_s - start_s, NARROWEST_S), duration_s);
  earlierRanges.push(range);
  start_s = Math.min(Math.max(start_s, 0), duration_s - width_s);
  range = { start_s, end_s: start_s + width_s };
  redraw();
}

function goBack() {
  range = earlierRanges.pop() ?? { start_s: 0, end_s: duration_s };
  redraw();
}

/** Return a span with some cycles on each side, within the record. */
function framed(start_s, end_s) {
  const margin_s = Math.max(0.15 * (end_s - start_s), 4 * (data.cycle_s ?? duration_s / 40));
  return [Math.max(start_s - margin_s, 0), Math.min(end_s + margin_s, duration_s)];
}

/** Frame a span, with cursor A in its middle and cursor B at its start. */
function showSpan(start_s, end_s) {
  setCursor(1, start_s);
  setCursor(0, (start_s + end_s) / 2);
  zoomTo(...framed(start_s, end_s));
}

/** Scale the view, and move its middle by a share of its width. */
function adjust(scale, shift) {
  const width_s = range.end_s - range.start_s;
  const middle_s = range.start_s + (0.5 + shift) * width_s;
  zoomTo(middle_s - (scale * width_s) / 2, middle_s + (scale * width_s) / 2);
}

let lastFrame = data.frames[0];
function showNextEvent() {
  const inOrder = [...data.frames].sort(([one], [other]) => one - other);
  lastFrame = inOrder[(inOrder.indexOf(lastFrame) + 1) % inOrder.length];
  showSpan(...lastFrame);
}

function place(node, { start_s, end_s }) {
  node.style.left = `${(100 * start_s) / duration_s}%`;
  node.style.width = `${(100 * (end_s - start_s)) / duration_s}%`;
  return node;
}

function buildToolbar() {
  const actions = {
    whole: () => zoomTo(0, duration_s),
    "zoom-out": () => adjust(2, 0),
    "zoom-in": () => adjust(0.5, 0),
    earlier: () => adjust(1, -0.5),
    later: () => adjust(1, 0.5),
    "next-event": showNextEvent,
  };
  for (const [id, action] of Object.entries(actions)) byId(id)?.addEventListener("click", action);
  for (const button of document.querySelectorAll(".zoom")) {
    button.onclick = () => {
      byId("timeline").scrollIntoView();
      showSpan(Number(button.dataset.start), Number(button.dataset.end));
    };
  }
  const overview = byId("overview");
  for (const span of [...gaps, ...(worstStages.length ? worstStages : stages)]) {
    const mark = overview.appendChild(place(element("div"), span));
    mark.style.background = span.kind ? colour(span.kind) : "#cdd2d9";
  }
  overview.append(element("div", { className: "view" }));
  overview.onclick = ({ offsetX }) => {
    const time_s = (offsetX / overview.clientWidth) * duration_s;
    adjust(1, (time_s - range.start_s) / (range.end_s - range.start_s) - 0.5);
  };
  const kinds = KINDS.filter((kind) => stages.some((stage) => stage.kind === kind));
  byId("key").append(...kinds.map((kind) => keyEntry(kind, faded(colour(kind), 0.4), "area")));
  if (gaps.length) byId("key").append(keyEntry("no waveform", "#dde1e6", "area"));
  if (duration_s > MOST_CYCLES_AS_LINES * (data.cycle_s ?? Infinity)) {
    byId("key").append(
      keyEntry("band from the lowest to the highest value", faded(colour("c"), 0.2), "area"),
    );
  }
  if (data.trigger_s !== null)
    byId("key").append(keyEntry(byId("time-base").dataset.origin, colour("soft"), "mark", "┊"));
}
