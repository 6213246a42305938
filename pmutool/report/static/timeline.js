// The panels of one record, and the time axis that they share.

const PHASE_COLOURS = { ab: "a", bc: "b", ca: "c" };
const phaseColour = (component) => colour(PHASE_COLOURS[component] ?? component);
const KINDS = ["sag", "swell", "interruption"];
const MOST_CYCLES_AS_LINES = 150;
const FEW_STAGES = 8;
const STATUS_ROWS_IN_A_PANEL = 14;
const GAP_COLOUR = "#eceef1";
const FLAG_COLOUR = "#8793a3";
const NARROWEST_S = 1e-4;

const duration_s = data.duration_s || 1;
const gaps = data.gaps.map(([start_s, end_s]) => ({ start_s, end_s, label: "no waveform" }));
const stages = rowsOf(data.stages.rows, 7).map(([start_s, end_s, number, worst, ...words]) => {
  const [group, kind, label] = words.map((place) => data.stages.texts[place]);
  return { start_s, end_s, number, worst, group, kind, label };
});
const worstStages = stages.filter((stage) => stage.worst);

const panels = [];
const earlierRanges = [];
let range = { start_s: 0, end_s: duration_s };
let waiting = [];

// Drawing

/** Return what lies behind a panel's lines: gaps, stages, the trigger and flagged stretches. */
function backdrop(panel, view) {
  const own = panel.voltages ? stages.filter((stage) => stage.group === panel.voltages) : worstStages;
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
  const trigger = data.trigger_s === null ? [] : [[[data.trigger_s, data.trigger_s], [0, 1]]];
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
    const [start_s, end_s] = [Math.max(span.start_s, view.start_s), Math.min(span.end_s, view.end_s)];
    const half_s = (3 * label.length + 4) * view.pixel_s;
    const x = Math.min(Math.max((start_s + end_s) / 2, view.start_s + half_s), view.end_s - half_s);
    const fits = end_s - start_s > (spans.length > FEW_STAGES ? 2 * half_s : 0);
    if (fits && placed.every((other) => Math.abs(other.x - x) > other.half_s + half_s)) placed.push({ label, x, half_s });
  }
  return placed.map(({ label, x }) => ({ ...LABEL, text: plotText(label), x, yref: "paper", y: 1, yanchor: "bottom" }));
}

function drawPanel(panel) {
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
  showPosition(null);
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

/** Show a span with some cycles on each side. */
function zoomAround(start_s, end_s) {
  const margin_s = Math.max(0.15 * (end_s - start_s), 4 * (data.cycle_s ?? 0));
  zoomTo(start_s - margin_s, end_s + margin_s);
}

/** Scale the view, and move its middle by a share of its width. */
function adjust(scale, shift) {
  const width_s = range.end_s - range.start_s;
  const middle_s = range.start_s + (0.5 + shift) * width_s;
  zoomTo(middle_s - (scale * width_s) / 2, middle_s + (scale * width_s) / 2);
}

let eventNumber = 0;
function showNextEvent() {
  eventNumber = worstStages.find((stage) => stage.number > eventNumber)?.number ?? worstStages[0].number;
  const own = worstStages.filter((stage) => stage.number === eventNumber);
  zoomAround(own[0].start_s, own.at(-1).end_s);
}

function showPosition(time_s) {
  const decimals = Math.min(Math.max(3 - Math.floor(Math.log10(range.end_s - range.start_s)), 1), 7);
  const ends = [range.start_s, range.end_s].map((each) => each.toFixed(decimals));
  byId("position").textContent = time_s === null ? `${ends.join(" to ")} s` : `at ${time_s.toFixed(decimals)} s`;
  for (const panel of panels) if (!panel.node.hidden) panel.point(time_s, range);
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
      zoomAround(Number(button.dataset.start), Number(button.dataset.end));
    };
  }
  const overview = byId("overview");
  for (const span of [...gaps, ...worstStages]) {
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
    byId("key").append(keyEntry("band from the lowest to the highest value", faded(colour("c"), 0.2), "area"));
  }
  if (data.trigger_s !== null) byId("key").append(keyEntry("trigger", colour("soft"), "mark", "┊"));
}

// The panels

function addPanel(panel, parent = byId("panels")) {
  panels.push(panel);
  parent.append(panel.node);
  panel.plot.addEventListener("pointerleave", () => showPosition(null));
  panel.plot.addEventListener("pointermove", ({ clientX }) => {
    const share = (clientX - panel.plot.getBoundingClientRect().left - MARGIN.l) / panel.plotWidth;
    showPosition(share < 0 || share > 1 ? null : range.start_s + share * (range.end_s - range.start_s));
  });
  return panel;
}

/** Add a group's waveform and RMS, and return the box that shows or hides them. */
function addGroup({ name, quantity, unit, members, shown, threshold, waveform, rms }) {
  const linesOf = (track) =>
    members.map((member, place) => {
      const label = member.component === "single" ? quantity : member.component;
      return { track, place, label, name: member.name, color: phaseColour(member.component) };
    });
  const shared = { title: name, unit };
  const own = [
    { subject: quantity, height: 160, lines: linesOf(new Track(waveform)), cycle_s: data.cycle_s },
    { subject: "RMS over one cycle", height: 115, lines: linesOf(new Track(rms)), fromZero: true, level: threshold },
  ].map((options) => addPanel(new LinePanel({ ...shared, ...options })));
  for (const panel of own) {
    panel.node.hidden = !shown;
    panel.voltages = quantity === "voltage" ? name : null;
  }
  own[0].labelled = quantity === "voltage" && stages.length + gaps.length > 0;
  const box = element("input", { type: "checkbox", checked: shown });
  box.apply = () => own.forEach((panel) => (panel.node.hidden = !box.checked));
  box.onchange = () => (box.apply(), redraw());
  byId("groups").append(element("label", {}, box, name));
  return box;
}

function addGroups() {
  const choices = data.groups.map(addGroup);
  byId("groups").hidden = choices.length < 2;
  if (choices.every((box) => box.checked)) return;
  const showAll = () => {
    for (const box of choices) (box.checked = true), box.apply();
    redraw();
  };
  byId("groups").append(element("button", { id: "all-groups", onclick: showAll }, "Show all"));
}

function flagsAt(flagged, time_s) {
  const bits = flagged.find((span) => span.start_s <= time_s && time_s <= span.end_s)?.bits ?? 0;
  return Object.entries(data.frequency.flags).flatMap(([bit, name]) => (bits & bit ? [name] : [])).join(", ");
}

function addFrequency() {
  const groups = data.groups.filter((group) => group.frequency);
  if (!groups.length) return;
  const options = groups.map(({ name }) => element("option", { selected: name === data.frequency.group }, name));
  const choice = element("select", { ariaLabel: "The group whose frequency is drawn" }, ...options);
  const frequency = new LinePanel({ title: "Frequency", unit: "Hz", height: 150, lines: [], least: 0.02, decimals: 3 });
  const rocof = new LinePanel({ title: "ROCOF", unit: "Hz/s", height: 115, lines: [], least: 0.1, decimals: 2 });
  const rocofOf = element("span");
  frequency.title.append("of", choice);
  rocof.title.append(rocofOf);
  const choose = () => {
    const group = groups[choice.selectedIndex];
    const [track, flagged] = [new Track(group.frequency), intervals(group.flagged)];
    const placeOf = (name) => data.frequency.lines.indexOf(name);
    const line = (name, label, more) => ({ track, place: placeOf(name), label, color: colour("accent"), ...more });
    const crosses = { marks: true, color: FLAG_COLOUR };
    const band = line("low", `± ${data.frequency.deviations} σ`, { upTo: placeOf("high") });
    const bands = track.lines[band.place].some(Number.isFinite) ? [band] : [];
    frequency.setLines([line("frequency", "estimate"), ...bands, line("flagged", "flagged value", crosses)]);
    rocof.setLines([line("rocof", "estimate"), line("flagged_rocof", "flagged value", crosses)]);
    frequency.addKey(keyEntry("flagged stretch", FLAG_COLOUR, "area"), (time_s) => flagsAt(flagged, time_s));
    frequency.flagged = rocof.flagged = flagged;
    rocofOf.textContent = `of ${group.name}`;
  };
  choice.onchange = () => (choose(), redraw());
  choose();
  [frequency, rocof].forEach((panel) => addPanel(panel));
}

/** Share the channels out evenly among panels that fit a screen, or a printed page. */
function addStatus(channels) {
  const rows = Math.ceil(channels.length / Math.ceil(channels.length / STATUS_ROWS_IN_A_PANEL));
  for (let first = 0; first < channels.length; first += rows) {
    addPanel(new StatusPanel(channels.slice(first, first + rows)));
  }
}

function addBus({ name, phases }, number) {
  const lines = Object.entries(phases).flatMap(([phase, packed]) => {
    const shared = { track: new Track(packed), color: phaseColour(phase) };
    const of = phase === "single" ? "" : ` ${phase}`;
    return [
      { ...shared, place: 0, label: `residual${of}` },
      { ...shared, place: 1, label: `restraint${of}`, dash: "4px,3px" },
    ];
  });
  lines.sort((one, other) => one.place - other.place);
  const panel = new LinePanel({ title: name, unit: "A", height: 160, lines, fromZero: true });
  addPanel(panel, byId(`bus-${number}`));
}

function addPlainChannel({ name, unit, track }) {
  const lines = [{ track: new Track(track), place: 0, label: "value", color: colour("single") }];
  addPanel(new LinePanel({ title: name, subject: "as stored", unit, height: 110, lines }));
}

if (byId("timeline")) {
  buildToolbar();
  addGroups();
  data.plain.forEach(addPlainChannel);
  addFrequency();
  addStatus(data.status);
  data.buses.forEach(addBus);
  // A long tail without waveforms would squeeze them, so the page opens without it.
  const tail = gaps.find((gap) => gap.end_s >= duration_s);
  if (tail) range = { start_s: 0, end_s: tail.start_s };
  redraw();
  onResize(redraw);
}
