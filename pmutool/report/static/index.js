// The tables of an archive, and its events against the ITIC and SEMI F47 curves.

const MOST_MARKS = 3000;
const MARKS = {
  sag: { color: PALETTE[0], symbol: "circle", sign: "●" },
  swell: { color: PALETTE[3], symbol: "triangle-up", sign: "▲" },
  interruption: { color: PALETTE[1], symbol: "square", sign: "■" },
};
const ITIC = { color: colour("ink"), width: 1.5 };
const SEMI_F47 = { color: PALETTE[2], width: 2, dash: "6px,4px" };

const [records, events] = [data.records, data.events].map(columnsOf);
for (const name of ["record", "station"])
  events[name] = data.owners.map((owner) => records[name][owner]);

const lasting = (row) =>
  (events.is_open[row] ? "≥ " : "") + withUnit(events.duration_s[row], "s", 3);

function curveTrace(curve, line, [shortest_s, longest_s]) {
  const x = curve.flatMap(([until_s], k) => [
    k ? curve[k - 1][0] : shortest_s,
    until_s ?? longest_s,
  ]);
  const y = curve.flatMap(([, level_pu]) => [level_pu, level_pu]);
  return { type: "scatter", mode: "lines", hoverinfo: "skip", x, y, line };
}

/** Return one row for each cell of a grid that is as fine as `MOST_MARKS` allows. */
function distinctRows(rows) {
  let kept = rows;
  for (let cells = 256; kept.length > MOST_MARKS; cells /= 1.4) {
    const cellOf = (row) =>
      [
        events.kind[row],
        Math.round((cells / 4) * Math.log10(events.duration_s[row])),
        Math.round((cells / 2) * events.residual_pu[row]),
      ].join();
    kept = [...new Map(kept.map((row) => [cellOf(row), row])).values()];
  }
  return kept;
}

function marksTrace(kind, rows) {
  const { color, symbol } = MARKS[kind];
  const own = rows.filter((row) => events.kind[row] === kind);
  const words = (row) => [
    `${events.record[row]}: ${events.group[row]}`,
    `${kind} ${events.type_shown[row]} to ${level(events.residual_pu[row])} pu for ${lasting(row)}`,
  ];
  return {
    type: "scatter",
    mode: "markers",
    x: own.map((row) => events.duration_s[row]),
    y: own.map((row) => events.residual_pu[row]),
    customdata: own,
    hoverinfo: "text",
    text: own.map((row) => words(row).map(plotText).join("<br>")),
    marker: {
      color,
      size: rows.length > 500 ? 5 : 9,
      opacity: 0.75,
      symbol: own.map((row) => symbol + (events.is_open[row] ? "-open" : "")),
      line: { color, width: rows.length > 500 ? 0.6 : 1.3 },
    },
  };
}

function drawCurves(rows) {
  const drawn = distinctRows(rows);
  const [shortest_s, longest_s] = extremes([events.duration_s.filter(Boolean), [0.008, 40]]);
  const span_s = [shortest_s / 1.5, longest_s * 1.5];
  const tickvals = Array.from({ length: 10 }, (_, k) => 10 ** (k - 4));
  const traces = [
    curveTrace(data.curves.itic_lower, ITIC, span_s),
    curveTrace(data.curves.itic_upper, ITIC, span_s),
    curveTrace(data.curves.semi_f47, SEMI_F47, span_s),
    ...Object.keys(MARKS).map((kind) => marksTrace(kind, drawn)),
  ];
  draw(byId("curves"), traces, {
    height: 400,
    margin: { l: 52, r: 10, t: 8, b: 44 },
    hovermode: "closest",
    xaxis: axis({
      type: "log",
      range: span_s.map(Math.log10),
      title: { text: "duration" },
      tickvals,
      ticktext: tickvals.map((each) => withUnit(each, "s")),
      minor: { showgrid: true, dtick: "D1", gridcolor: colour("wash") },
    }),
    yaxis: axis({
      range: [-0.04, extremes([events.residual_pu, [1.3]])[1] + 0.06],
      title: { text: "lowest RMS, or a swell's highest (pu)" },
    }),
  });
  byId("curves-remark").textContent =
    drawn.length < rows.length
      ? `${count(drawn.length)} marks show ${count(rows.length)} events, because events that lie close together share a mark.`
      : "";
}

function buildRecords() {
  const withMessage = (word, row) => [badge(word), ...aside(records.message[row])];
  const withDiagnosis = (word, row) => [badge(word), ...aside(records.diagnosis[row])];
  return new Table(byId("records"), {
    noun: "records",
    saved: withTimes(records),
    length: data.record_count,
    alsoSearched: [records.message, records.diagnosis],
    columns: [
      { title: "Record", values: records.record, show: recordLink, look: "wide" },
      { title: "Station", values: records.station, look: "name", choice: "All stations" },
      { title: "Start (UTC)", values: records.time_ms, show: clock, look: "whole" },
      {
        title: "Length",
        values: records.duration_s,
        show: (s) => withUnit(s, "s", 3),
        look: "number",
      },
      { title: "Events", values: records.events, look: "number" },
      { title: "Lowest (pu)", values: records.lowest_pu, show: level, look: "number" },
      {
        title: "Buses",
        values: records.verdict,
        show: withDiagnosis,
        look: "name",
        choice: "Any bus verdict",
      },
      {
        title: "Status",
        values: records.status,
        show: withMessage,
        look: "name",
        choice: "Any status",
      },
    ].filter(isFilled),
  });
}

function buildEvents(recordTable) {
  byId("curves-key").append(
    ...Object.entries(MARKS).map(([kind, { color, sign }]) => keyEntry(kind, color, "mark", sign)),
    keyEntry("ITIC", ITIC.color),
    keyEntry("SEMI F47", SEMI_F47.color, "dashed"),
  );
  const withPlace = (name, row) => [
    recordLink(name),
    ...aside([events.station[row], events.group[row]].filter(Boolean).join(" · ")),
  ];
  const withPhases = (kind, row) => [
    kind,
    ...aside(kind !== "interruption" && events.phases[row] && `on ${events.phases[row]}`),
  ];
  const table = new Table(byId("events"), {
    noun: "events",
    saved: withTimes(events),
    length: data.owners.length,
    alsoSearched: [events.group],
    onFilter: drawCurves,
    columns: [
      { title: "Record, station and group", values: events.record, show: withPlace, look: "wide" },
      { title: "Station", values: events.station, hidden: true, choice: "All stations" },
      { title: "Onset (UTC)", values: events.time_ms, show: clock, look: "whole" },
      { title: "Kind", values: events.kind, show: withPhases, choice: "All kinds" },
      { title: "Level (pu)", values: events.residual_pu, show: level, look: "number" },
      {
        title: "Duration",
        values: events.duration_s,
        show: (_, row) => lasting(row),
        look: "number",
      },
      {
        title: "Type",
        values: events.sag_type,
        show: (_, row) => events.type_shown[row],
        look: "whole",
        choice: "All types",
      },
      { title: "Likely cause", values: events.cause, look: "cause" },
      { title: "ITIC", values: events.itic, show: badge, choice: "Any side of ITIC" },
      { title: "F47", values: events.semi_f47, show: badge },
    ],
  });
  byId("curves").on("plotly_click", ({ points }) => {
    recordTable.search.value = events.record[points[0].customdata];
    recordTable.filter();
    byId("records").scrollIntoView();
  });
  onResize(() => drawCurves(table.rows));
}

const recordTable = byId("records") && buildRecords();
if (byId("events")) buildEvents(recordTable);
