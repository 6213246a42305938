// The αβ ellipse of the fundamental at the cursor, over the one at the start of the record.

const ELLIPSE_POINTS = 48;

/** Return α + jβ over one cycle of a reading, in RMS values. */
function ellipseOf({ of, members }) {
  return Array.from({ length: ELLIPSE_POINTS }, (_, k) => {
    const turn = [Math.cos, Math.sin].map((f) => f((2 * Math.PI * k) / ELLIPSE_POINTS));
    const instants = members.map(({ value }) => [product(value, turn)[0], 0]);
    return weighted(of.group.readings.alpha_beta, instants);
  });
}

/** Xia, Douglas and Mandic (2012), (11): η = |mean v²| / mean |v|². */
function noncircularity(points) {
  const power = points.reduce((sum, point) => sum + size(point) ** 2, 0);
  return size(weighted(points, points)) / power;
}

function firstSteadyReading(readings) {
  for (let step = 0; step < Math.min(readings.times_s.length, 40); step++) {
    const reading = readings.reading(step);
    if (reading.sequences[0].doubts === 0 && hasAngle(reading.sequences[0])) return reading;
  }
  return null;
}

function ellipseFigure(reading) {
  const { of, sequences, dead } = reading;
  const caption = element("figcaption", {}, element("b", {}, of.group.name));
  if (dead || !(size(sequences[0].value) >= 0))
    return element("figure", {}, caption, element("small", {}, "No signal"));
  const first = firstSteadyReading(of);
  const [now, before] = [ellipseOf(reading), first ? ellipseOf(first) : []];
  const scale = 100 / Math.max(...[...now, ...before].map(size));
  const points = (list) => list.map(([x, y]) => `${scale * x},${-scale * y}`).join(" ");
  const unsure = sequences[0].doubts & ~DOUBT.no_signal;
  const picture = svgElement(
    "svg",
    { viewBox: "-125 -125 250 250", role: "img", "aria-label": "The αβ ellipse" },
    svgElement("path", { class: "axis", d: "M-112,0H112M0,-112V112" }),
    svgElement("text", { x: 119 }, "α"),
    svgElement("text", { y: -119 }, "β"),
    svgElement("polygon", { class: "before", points: points(before) }),
    svgElement("polygon", { class: `ellipse ${unsure ? "doubtful" : ""}`, points: points(now) }),
  );
  const index = `η ${unsure ? "≈" : "="} ${fixed(noncircularity(now), unsure ? 1 : 3)}`;
  return element("figure", {}, caption, picture, element("output", {}, index));
}

function showEllipses(time_s) {
  const readings = chosenReadings.map((each) => each.at(time_s)).filter((r) => r?.sequences.length);
  byId("ellipses").replaceChildren(...readings.map(ellipseFigure));
  const stage = stages.find(
    ({ group, start_s, end_s }) =>
      group === chosenReadings[0].group.name && start_s <= time_s && time_s < end_s,
  );
  const named = stage ? `Stage: ${stage.label || "near normal"}.` : "";
  byId("ellipse-stage").textContent = readings.length ? named : "It needs three phases.";
}
