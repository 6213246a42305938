// The panels of one record.

const PHASE_COLOURS = { ab: "a", bc: "b", ca: "c" };
const phaseColour = (component) => colour(PHASE_COLOURS[component] ?? component);
const STATUS_ROWS_IN_A_PANEL = 14;

function addPanel(panel, parent = byId("panels")) {
  panels.push(panel);
  parent.append(panel.node);
  followPointer(panel);
  return panel;
}

/** Add a group's waveform and RMS, and return a function that shows or hides them. */
function addGroup({ name, quantity, unit, members, shown, threshold, waveform, rms, shift_s }) {
  const linesOf = (track) =>
    members.map((member, place) => {
      const label = member.component === "single" ? quantity : member.component;
      return { track, place, label, name: member.name, color: phaseColour(member.component) };
    });
  const shared = { title: name, unit };
  const own = [
    {
      subject: quantity,
      height: 160,
      lines: linesOf(new Track(waveform, shift_s)),
      cycle_s: data.cycle_s,
    },
    {
      subject: "RMS over one cycle",
      height: 115,
      lines: linesOf(new Track(rms, shift_s)),
      fromZero: true,
      level: threshold,
    },
  ].map((options) => addPanel(new LinePanel({ ...shared, ...options })));
  for (const panel of own) panel.voltages = quantity === "voltage" ? name : null;
  own[0].labelled = quantity === "voltage" && stages.length + gaps.length > 0;
  const box = element("input", { type: "checkbox" });
  const show = (wanted) => {
    box.checked = wanted;
    own[0].node.hidden = !wanted;
    own[1].node.hidden = !(wanted && byId("with-rms").checked);
  };
  show(shown);
  const update = () => show(box.checked);
  byId("with-rms").addEventListener("input", update);
  box.oninput = update;
  box.onchange = () => redraw();
  byId("groups").append(element("label", {}, box, name));
  return show;
}

function addGroups() {
  if (!data.groups.length) return;
  const switches = data.groups.map(addGroup);
  byId("with-rms").onchange = () => redraw();
  if (data.groups.every((group) => group.shown)) return;
  const showAll = () => {
    for (const show of switches) show(true);
    redraw();
  };
  byId("groups").append(element("button", { id: "all-groups", onclick: showAll }, "All groups"));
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
  [frequency, rocof].forEach((panel) => addPanel(panel, byId("frequency-panels")));
}

/** Share the channels out evenly among panels that fit a screen, or a printed page. */
function showStatus() {
  const channels = data.status.filter((each) => each.shown);
  for (const old of panels.filter((panel) => panel instanceof StatusPanel)) removePanel(old);
  const rows = Math.ceil(channels.length / Math.ceil(channels.length / STATUS_ROWS_IN_A_PANEL));
  for (let first = 0; first < channels.length; first += rows) {
    addPanel(new StatusPanel(channels.slice(first, first + rows)), byId("status-panels"));
  }
}

function removePanel(panel) {
  panels.splice(panels.indexOf(panel), 1);
  Plotly.purge(panel.plot);
  panel.node.remove();
}

function addBus({ name, phases }, number) {
  const lines = Object.entries(phases).flatMap(([phase, packed]) => {
    const shared = { track: new Track(packed), color: phaseColour(phase) };
    const of = phase === "single" ? "" : ` ${phase}`;
    return [
      { ...shared, place: 0, label: `differential${of}` },
      { ...shared, place: 1, label: `threshold${of}`, dash: "4px,3px" },
    ];
  });
  lines.sort((one, other) => one.place - other.place);
  const panel = new LinePanel({ title: name, unit: "A", height: 160, lines, fromZero: true });
  addPanel(panel, byId(`bus-${number}`));
}

/** Add a plot of one channel, with a button that takes it away. */
function addChannel({ name, unit, track, place = 0, shift_s, subject = "as stored" }) {
  const lines = [
    { track: new Track(track, shift_s), place, label: "value", color: colour("single") },
  ];
  const panel = new LinePanel({ title: name, subject, unit, height: 110, lines });
  const remove = { ariaLabel: `Remove ${name}`, onclick: () => removePanel(panel) };
  panel.caption.append(element("button", remove, "×"));
  addPanel(panel, byId("channel-panels"));
}

/** Offer every channel of the record, whether it was analysed or not. */
function buildChannelChoice() {
  const analog = (channel) => [channel.name, () => addChannel(channel)];
  const status = (name, channels) => [
    name,
    () => {
      for (const channel of channels) channel.shown = true;
      showStatus();
    },
  ];
  const members = data.groups.flatMap(({ members, unit, waveform, shift_s }) =>
    members.map(({ name }, place) => ({ name, unit, track: waveform, place, shift_s, subject: "" })),
  );
  const [changing, still] = [true, false].map((wanted) =>
    data.status.filter((each) => each.changes > 0 === wanted),
  );
  const sets = {
    "Left out of the analysis": data.plain.map(analog),
    "In a group": members.map(analog),
    "Status channels that change": [
      ...(changing.some((each) => !each.shown) ? [status(`All ${changing.length}`, changing)] : []),
      ...changing.map((each) => status(each.name, [each])),
    ],
    "Status channels that do not change": still.map((each) => status(each.name, [each])),
  };
  const choice = byId("add-channel");
  for (const [label, entries] of Object.entries(sets).filter(([, each]) => each.length)) {
    const options = entries.map(([name]) => element("option", {}, name));
    choice.append(element("optgroup", { label }, ...options));
  }
  choice.onchange = () => {
    Object.values(sets).flat()[choice.selectedIndex - 1][1]();
    choice.selectedIndex = 0;
    redraw();
    panels.at(-1).node.scrollIntoView({ block: "nearest" });
  };
}
