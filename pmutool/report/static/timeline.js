// The panels of one record.

const PHASE_COLOURS = { ab: "a", bc: "b", ca: "c" };
const phaseColour = (component) => colour(PHASE_COLOURS[component] ?? component);
const STATUS_ROWS_IN_A_PANEL = 14;

function addPanel(panel, parent = byId("panels")) {
  panels.push(panel);
  parent.append(panel.node);
  panel.plot.addEventListener("pointerleave", () => showPosition(null));
  panel.plot.addEventListener("pointermove", ({ clientX }) => {
    const share = (clientX - panel.plot.getBoundingClientRect().left - MARGIN.l) / panel.plotWidth;
    showPosition(
      share < 0 || share > 1 ? null : range.start_s + share * (range.end_s - range.start_s),
    );
  });
  return panel;
}

/** Add a group's waveform and RMS, and return a function that shows or hides them. */
function addGroup({ name, quantity, unit, members, shown, threshold, waveform, rms }) {
  const linesOf = (track) =>
    members.map((member, place) => {
      const label = member.component === "single" ? quantity : member.component;
      return { track, place, label, name: member.name, color: phaseColour(member.component) };
    });
  const shared = { title: name, unit };
  const own = [
    { subject: quantity, height: 160, lines: linesOf(new Track(waveform)), cycle_s: data.cycle_s },
    {
      subject: "RMS over one cycle",
      height: 115,
      lines: linesOf(new Track(rms)),
      fromZero: true,
      level: threshold,
    },
  ].map((options) => addPanel(new LinePanel({ ...shared, ...options })));
  for (const panel of own) panel.voltages = quantity === "voltage" ? name : null;
  own[0].labelled = quantity === "voltage" && stages.length + gaps.length > 0;
  const box = element("input", { type: "checkbox" });
  const show = (wanted) => {
    box.checked = wanted;
    for (const panel of own) panel.node.hidden = !wanted;
  };
  show(shown);
  box.onchange = () => {
    show(box.checked);
    redraw();
  };
  byId("groups").append(element("label", {}, box, name));
  return show;
}

function addGroups() {
  const switches = data.groups.map(addGroup);
  byId("groups").hidden = switches.length < 2;
  if (data.groups.every((group) => group.shown)) return;
  const showAll = () => {
    for (const show of switches) show(true);
    redraw();
  };
  byId("groups").append(element("button", { id: "all-groups", onclick: showAll }, "Show all"));
}

function flagsAt(flagged, time_s) {
  const bits = flagged.find((span) => span.start_s <= time_s && time_s <= span.end_s)?.bits ?? 0;
  return Object.entries(data.frequency.flags)
    .flatMap(([bit, name]) => (bits & bit ? [name] : []))
    .join(", ");
}

function addFrequency() {
  const groups = data.groups.filter((group) => group.frequency);
  if (!groups.length) return;
  const options = groups.map(({ name }) =>
    element("option", { selected: name === data.frequency.group }, name),
  );
  const choice = element("select", { ariaLabel: "The group whose frequency is drawn" }, ...options);
  const frequency = new LinePanel({
    title: "Frequency",
    unit: "Hz",
    height: 150,
    lines: [],
    least: 0.02,
    decimals: 3,
  });
  const rocof = new LinePanel({
    title: "ROCOF",
    unit: "Hz/s",
    height: 115,
    lines: [],
    least: 0.1,
    decimals: 2,
  });
  const rocofOf = element("span");
  frequency.title.append("of", choice);
  rocof.title.append(rocofOf);
  const choose = () => {
    const group = groups[choice.selectedIndex];
    const [track, flagged] = [new Track(group.frequency), intervals(group.flagged)];
    const placeOf = (name) => data.frequency.lines.indexOf(name);
    const line = (name, label, more) => ({
      track,
      place: placeOf(name),
      label,
      color: colour("accent"),
      ...more,
    });
    const crosses = { marks: true, color: FLAG_COLOUR };
    const band = line("low", `± ${data.frequency.deviations} σ`, { upTo: placeOf("high") });
    const bands = track.lines[band.place].some(Number.isFinite) ? [band] : [];
    frequency.setLines([
      line("frequency", "estimate"),
      ...bands,
      line("flagged", "flagged value", crosses),
    ]);
    rocof.setLines([line("rocof", "estimate"), line("flagged_rocof", "flagged value", crosses)]);
    frequency.addKey(keyEntry("flagged stretch", FLAG_COLOUR, "area"), (time_s) =>
      flagsAt(flagged, time_s),
    );
    frequency.flagged = rocof.flagged = flagged;
    rocofOf.textContent = `of ${group.name}`;
  };
  choice.onchange = () => {
    choose();
    redraw();
  };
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
