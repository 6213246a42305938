// The sequence of events. A click on a row puts the cursor there.

const KEY_KINDS = ["fault", "trip", "breaker", "close"];

function buildSequence() {
  const [times_s, kinds, names, changes] = [0, 1, 2, 3].map((k) => data.sequence.map((e) => e[k]));
  const after_ms = times_s.map((time_s) =>
    data.inception_s === null ? null : Math.round(1e5 * (time_s - data.inception_s)) / 100,
  );
  const goTo = (row) => {
    setCursor(activeCursor, times_s[row]);
    revealCursor();
    byId("panels").scrollIntoView();
    handles()[activeCursor].focus({ preventScroll: true });
  };
  const timeButton = (time_s) => element("button", { className: "link" }, timeText(time_s));
  const clockTimes = data.clock && { time: times_s.map((each) => `${clockText(each, 6)}Z`) };
  return new Table(byId("sequence"), {
    noun: "events",
    length: times_s.length,
    saved: { time_s: times_s, ...clockTimes, kind: kinds, name: names, change: changes },
    onRow: (line, row) => {
      line.className = KEY_KINDS.includes(kinds[row]) ? "key" : "";
      line.onclick = () => goTo(row);
    },
    columns: [
      { title: "Time", values: times_s, show: timeButton, look: "number" },
      {
        title: "After inception (ms)",
        values: after_ms,
        show: (value) => fixed(value, 1),
        look: "number",
        hidden: data.inception_s === null,
      },
      { title: "What", values: names, look: "name" },
      { title: "Change", values: changes },
      { title: "Kind", values: kinds, choice: "All kinds" },
    ],
  });
}
