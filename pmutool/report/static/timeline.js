// The panels of the groups, the frequency and the buses.

const PHASE_COLOURS = { ab: "a", bc: "b", ca: "c" };
const phaseColour = (component) => colour(PHASE_COLOURS[component] ?? component);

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
