// The incidents, faults and sites of an archive, and what all of its tables share.

const columnsOf = (table) =>
  Object.fromEntries(Object.entries(table).map(([name, c]) => [name, columnValues(c)]));
const clock = (time_ms) => new Date(time_ms).toISOString().slice(0, 19).replace("T", " ");
const badge = (word) => element("span", { className: `badge ${word}` }, word);
const aside = (text) => (text ? [element("small", {}, text)] : []);
const level = (value) => value.toFixed(2);
const isFilled = ({ values }) => values.some((value) => value !== null && value !== "");

/** Return a table's columns for a CSV file. Its times are written out only when it is saved. */
function withTimes(table) {
  const saved = {};
  const isoTime = (time_ms) => (time_ms === null ? null : new Date(time_ms).toISOString());
  for (const [name, values] of Object.entries(table)) {
    const get = () => (/time(_ms)?$/.test(name) ? values.map(isoTime) : values);
    Object.defineProperty(saved, name.replace("time_ms", "time"), { get, enumerable: true });
  }
  return saved;
}

function linkTo(pages) {
  const addresses = new Map(pages);
  return (key) => (addresses.has(key) ? element("a", { href: addresses.get(key) }, key) : `${key}`);
}
const recordLink = linkTo(data.pages.records);

function buildListing(name, table, columns, alsoSearched = []) {
  const { length } = columns[0].values;
  const options = {
    noun: name === "incidents" ? "rows" : name,
    length,
    saved: withTimes(table),
    alsoSearched,
  };
  return new Table(byId(name), { ...options, columns: columns.filter(isFilled) });
}

/** Return the column of a distance: in km with its interval, or as a share of the line. */
function distanceColumn({ distance_km, distance_pu, distance_low_km, distance_high_km }) {
  const show = (value, row) =>
    distance_km[row] === null
      ? `${level(value)} pu`
      : [
          `${fixed(value, 1)} km`,
          ...aside(`${fixed(distance_low_km[row], 1)} to ${fixed(distance_high_km[row], 1)}`),
        ];
  const values = distance_km.map((km, row) => km ?? distance_pu[row]);
  return { title: "Distance", values, show, look: "number" };
}

function buildIncidents(table, faults) {
  const isSure = new Map();
  faults.record.forEach((name, row) =>
    isSure.set(name, isSure.get(name) || faults.confidence[row] >= data.sure),
  );
  const type = (name, row) => [name, ...aside(isSure.get(table.record[row]) === false && "possible")];
  const withDoubt = (name, row) => [
    recordLink(name),
    ...aside(table.station[row]),
    ...aside(table.doubtful[row] && "may belong to another incident"),
  ];
  // The clock that gives an incident its time has no offset to show.
  const offsets_s = table.clock_offset_s.map((offset_s) => offset_s || null);
  buildListing("incidents", table, [
    { title: "No.", values: table.incident, show: linkTo(data.pages.incidents), look: "number" },
    { title: "Start (UTC)", values: table.time, show: clock, look: "whole" },
    { title: "Record and station", values: table.record, show: withDoubt, look: "wide" },
    { title: "Station", values: table.station, hidden: true, choice: "All stations" },
    { title: "Type", values: table.fault_type, show: type, choice: "All types" },
    { title: "Current", values: table.current_a, show: (a) => withUnit(a, "A", 3), look: "number" },
    { title: "Lowest (pu)", values: table.residual_pu, show: level, look: "number" },
    { title: "Line", values: table.line, choice: "All lines" },
    distanceColumn(table),
    { title: "Clock offset (s)", values: offsets_s, show: (s) => fixed(s, 3), look: "number" },
  ]);
}

function buildFaults(table) {
  const seconds = (value) => withUnit(value, "s", 3);
  const withPlace = (name, row) => [
    recordLink(name),
    ...aside([table.station[row], table.group[row]].filter(Boolean).join(" · ")),
  ];
  const types = table.fault_type.map((type) => type || "untyped");
  const withDoubt = (type, row) => [
    type,
    ...aside(table.confidence[row] < data.sure && "possible"),
  ];
  const current = (value, row) => withUnit(value, table.unit[row], 3);
  const lasting = (value, row) =>
    (table.open_start[row] || table.open_end[row] ? "≥ " : "") + seconds(value);
  const columns = [
    { title: "Record, station and currents", values: table.record, show: withPlace, look: "wide" },
    { title: "Station", values: table.station, hidden: true, choice: "All stations" },
    { title: "Inception (UTC)", values: table.time, show: clock, look: "whole" },
    { title: "Type", values: types, show: withDoubt, choice: "All types" },
    { title: "Current", values: table.current_a, show: current, look: "number" },
    { title: "Direction", values: table.direction, choice: "Any direction" },
    { title: "Trip after", values: table.relay_time_s, show: seconds, look: "number" },
    { title: "Duration", values: table.duration_s, show: lasting, look: "number" },
    { title: "Poles opened", values: table.opened_phases },
    distanceColumn(table),
  ];
  buildListing("faults", table, columns, [table.group, table.line]);
}

function buildSites(table) {
  const counts = (title, name) => ({ title, values: table[name], show: count, look: "number" });
  const date = (time_ms) => clock(time_ms).slice(0, 10);
  buildListing("sites", table, [
    { title: "Station", values: table.station, look: "wide" },
    counts("Records", "records"),
    counts("Incidents", "incidents"),
    ...["90", "70", "50", "10", "ITIC"].map((x) =>
      counts(`SARFI-${x}`, `sarfi_${x.toLowerCase()}`),
    ),
    counts("Switched off", "switched_off"),
    { title: "First", values: table.first_time, show: date, look: "whole" },
    { title: "Last", values: table.last_time, show: date, look: "whole" },
  ]);
}

if (byId("incidents")) buildIncidents(columnsOf(data.incidents), columnsOf(data.faults));
if (byId("faults")) buildFaults(columnsOf(data.faults));
if (byId("sites")) buildSites(columnsOf(data.sites));
