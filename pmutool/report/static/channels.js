// The status channels, and the single channels that the reader adds.

const STATUS_ROWS_IN_A_PANEL = 14;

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
    members.map(({ name }, place) => ({
      name,
      unit,
      track: waveform,
      place,
      shift_s,
      subject: "",
    })),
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
