// The harmonics of the window under the cursor, as spectra.py fitted them.

const HIGHEST_ORDER = data.readings.highest_order;
const LISTED_ORDERS = [2, 3, 5, 7];
// Harmonics are rough if noise and a changing fundamental could make up this share of them.
const SPURIOUS_SHARE = 0.5;
const CHART = { width: 310, height: 74, left: 34 };

/** Return the span of the window at a time and each conductor's percentages; null without one. */
function spectrumAt(readings, time_s) {
  const { spectra, members, shift_s = 0 } = readings.group;
  const spans = rowsOf(spectra.spans, 2).map((span) => span.map((each) => each + shift_s));
  const place = spans.findIndex(([start_s, end_s]) => start_s <= time_s && time_s <= end_s);
  if (place < 0) return null;
  const [start_s, end_s] = spans[place];
  const rows = (readings.spectra ??= rowsOf(spectra.values, HIGHEST_ORDER + 2));
  const inside = [0.25, 0.5, 0.75].map((share) => readings.at(start_s + share * (end_s - start_s)));
  const conductors = members.flatMap(({ component }, k) => {
    const [distortion, spurious, ...orders] = rows[place * members.length + k];
    const doubts = inside.reduce((bits, each) => bits | (each?.members[k].doubts ?? 0), 0);
    if (component === "n" || doubts & DOUBT.no_signal || !(orders[0] > 0)) return [];
    const [thd, ...percents] = [distortion, ...orders].map((each) => (100 * each) / orders[0]);
    const rough = doubts > 0 || (thd > 1 && spurious > SPURIOUS_SHARE * distortion);
    return [{ label: readings.labels[k], component, thd, percents, rough }];
  });
  return { start_s, end_s, conductors };
}

function spectrumChart(conductors) {
  const { width, height, left } = CHART;
  const highest = extremes([[1], ...conductors.map(({ percents }) => percents.slice(1))])[1];
  const pitch = (width - left) / (HIGHEST_ORDER - 1);
  const bar = (0.8 * pitch) / conductors.length;
  const bars = conductors.flatMap(({ component, percents }, k) =>
    percents.slice(1).flatMap((percent, place) => {
      const tall = (height * percent) / highest;
      const box = { x: left + place * pitch + k * bar, y: height - tall, width: bar, height: tall };
      const title = svgElement("title", {}, `Order ${place + 2}: ${fixed(percent, 2)} %`);
      return tall >= 0 ? [svgElement("rect", { class: `phase-${component}`, ...box }, title)] : [];
    }),
  );
  const orders = [2, 3, 5, 7, 9, 11, 13, 17, 21, 25].map((order) =>
    svgElement("text", { x: left + (order - 1.6) * pitch, y: height + 11 }, order),
  );
  return svgElement(
    "svg",
    { viewBox: `0 -6 ${width} ${height + 20}`, role: "img", "aria-label": "The spectrum" },
    svgElement("path", { d: `M${left},0H${width}M${left},${height}H${width}` }),
    svgElement("text", { x: left / 2 - 1, y: 3 }, `${Number(highest.toPrecision(2))} %`),
    ...bars,
    ...orders,
  );
}

function spectrumTable(conductors) {
  const row = (first, tag, texts, className = "") =>
    element(
      "tr",
      { className },
      first,
      ...texts.map((t) => element(tag, { className: "number" }, t)),
    );
  const rows = conductors.map(({ label, component, thd, percents, rough }) => {
    const values = [thd, ...LISTED_ORDERS.map((order) => percents[order - 1])];
    const texts = values.map((each) => (each >= 0 ? (rough ? "≈ " : "") + fixed(each, 1) : "–"));
    const name = element("th", { className: `phase-${component}` }, label);
    return row(name, "td", texts, rough ? "doubtful" : "");
  });
  const titles = ["THD", ...LISTED_ORDERS.map((order) => `h${order}`)];
  return element("table", {}, row(element("th", {}, "%"), "th", titles), ...rows);
}

function showHarmonics(time_s) {
  const spectra = chosenReadings.map((each) => spectrumAt(each, time_s)).filter(Boolean);
  const drawn = spectra.map((each) => each.conductors).filter((each) => each.length);
  byId("spectra").replaceChildren(...drawn.flatMap((c) => [spectrumChart(c), spectrumTable(c)]));
  const words = ["No spectrum here: the cursor is too close to a step, or far from the event."];
  if (spectra.length) {
    const span = [spectra[0].start_s, spectra[0].end_s].map((each) => timeText(each, 3));
    words[0] = drawn.length ? `Percent of the fundamental, ${span.join(" to ")}.` : "No signal.";
  }
  if (drawn.flat().some((each) => each.rough))
    words.push("≈\u00a0Noise, clipping or a changing waveform makes these values rough.");
  if (chosenReadings.some(({ group }) => group.filtered))
    words.push("The relay has filtered these samples, which removes their harmonics.");
  byId("spectra-window").textContent = words.join(" ");
}
