// The phasor diagram and table at the cursor.

const CLOCK_REFERENCE = "Nominal cosine";
/** The voltages and the currents that are read at the cursor. */
const chosenReadings = [];

function buildGroupChoices(onChange) {
  const choices = ["voltage", "current"].flatMap((quantity) => {
    const own = groupReadings.filter(({ group }) => group.quantity === quantity);
    if (!own.length) return [];
    const first = own.reduce((best, each) => (each.group.rank < best.group.rank ? each : best));
    const options = own.map((r) => element("option", { selected: r === first }, r.group.name));
    const select = element("select", { id: `${quantity}-choice` }, ...options);
    const label = element("label", {}, quantity === "voltage" ? "Voltages" : "Currents", select);
    byId("reference").parentNode.before(label);
    return [{ select, own }];
  });
  // Only the phasors of one record have angles between them, so the other choice follows.
  const choose = (leader) => {
    const { record } = leader.own[leader.select.selectedIndex].group;
    for (const { select, own } of choices) {
      if (own[select.selectedIndex]?.group.record !== record)
        select.selectedIndex = own.findIndex(({ group }) => group.record === record);
    }
    chosenReadings.splice(
      0,
      2,
      ...choices.flatMap(({ select, own }) => own[select.selectedIndex] ?? []),
    );
    const labels = [...chosenReadings.flatMap((each) => each.labels), CLOCK_REFERENCE];
    const kept = byId("reference").value;
    byId("reference").replaceChildren(
      ...labels.map((label) => element("option", { selected: label === kept }, label)),
    );
  };
  for (const choice of choices) {
    choice.select.onchange = () => {
      choose(choice);
      onChange();
    };
  }
  byId("reference").onchange = onChange;
  choose(choices[0]);
}

/** Return the phasor that angles count from. One without signal gives way to the next that has. */
function referenceOf(readings) {
  const wanted = byId("reference").value;
  if (wanted === CLOCK_REFERENCE) return { label: wanted, value: [1, 0], doubts: 0 };
  const live = readings.flatMap((each) => [...each.members, ...each.sequences]).filter(hasAngle);
  return live.find(({ label }) => label === wanted) ?? live[0];
}

function degreesFrom(reference, { value }) {
  const [real, imaginary] = reference.value;
  return (180 / Math.PI) * angle(product(value, [real, -imaginary]));
}

function phasorRow(phasor, unit, reference) {
  const { label, name, component, value, doubts } = phasor;
  const unsure = (doubts | (reference?.doubts ?? 0)) & DOUBT.changing;
  const mark = doubts & DOUBT.clipped ? "≥ " : doubts & DOUBT.changing ? "≈ " : "";
  const magnitude =
    doubts & DOUBT.no_signal
      ? withUnit(size(value), unit, 2)
      : mark + withUnit(size(value), unit, doubts ? 3 : 4);
  const degrees = hasAngle(phasor)
    ? `${unsure ? "≈ " : ""}${fixed(degreesFrom(reference, phasor), unsure ? 0 : 1)}°`
    : "–";
  const cells = Number.isNaN(size(value)) ? ["–", "–"] : [magnitude, degrees];
  return element(
    "tr",
    { className: doubts ? "doubtful" : "", title: name },
    element("th", { className: `phase-${component}` }, label),
    ...cells.map((text) => element("td", { className: "number" }, text)),
  );
}

/** Each group has its own scale, on which its longest phasor reaches the circle. */
function phasorArrows({ of, members }, reference) {
  const drawn = members.filter(hasAngle);
  const isCurrent = of.symbol === "I";
  const scale = (isCurrent ? 78 : 100) / Math.max(...drawn.map(({ value }) => size(value)));
  return drawn.map((phasor) => {
    const [length, degrees] = [scale * size(phasor.value), degreesFrom(reference, phasor)];
    const head = Math.min(length, 10);
    // In a ground fault the neutral lies on the faulted phase, so its label stands further out.
    const radius = length + (phasor.component === "n" ? 30 : 13);
    const [x, y] = [Math.cos, Math.sin].map((f) => radius * f((-degrees * Math.PI) / 180));
    const look = `phase-${phasor.component} ${of.group.quantity} ${phasor.doubts ? "doubtful" : ""}`;
    const shaft = svgElement("path", { class: "phasor", d: `M0,0H${length - head}` });
    const tip = svgElement("path", { class: "tip", d: `M${length},0l${-head},-4v8z` });
    const arrow = svgElement("g", { transform: `rotate(${-degrees})` }, shaft, tip);
    const label = length > 12 ? svgElement("text", { x, y }, phasor.label) : "";
    return svgElement("g", { class: look }, arrow, label);
  });
}

function phasorDoubts(readings, reference) {
  const phasors = readings.flatMap((each) => each.members);
  const any = (bit) => phasors.some(({ doubts }) => doubts & bit && !(doubts & DOUBT.no_signal));
  const wanted = byId("reference").value;
  return [
    readings.length ? "" : "There is no waveform at the cursor.",
    phasors.some(({ value }) => Number.isNaN(size(value))) ? "The window lacks samples." : "",
    any(DOUBT.changing) && phasors.some(hasAngle)
      ? "≈ The waveform changes within the window, so these values are only rough."
      : "",
    any(DOUBT.clipped) ? "≥ The channel is clipped." : "",
    ...readings.map(({ of, dead }) => (dead ? `${of.group.name} has no signal here.` : "")),
    reference && reference.label !== wanted
      ? `${wanted} has no signal, so the angles count from ${reference.label}.`
      : "",
  ].filter(Boolean);
}

function showPhasors(time_s) {
  const readings = chosenReadings.map((each) => each.at(time_s)).filter(Boolean);
  const reference = referenceOf(readings);
  byId("phasor-arrows").replaceChildren(...readings.flatMap((r) => phasorArrows(r, reference)));
  byId("phasor-tables").replaceChildren(
    ...readings.map(({ of, members, sequences }) => {
      const rows = (phasors) => phasors.map((each) => phasorRow(each, of.group.unit, reference));
      const bodies = [members, sequences].map((each) => element("tbody", {}, ...rows(each)));
      return element("table", {}, ...bodies);
    }),
  );
  byId("phasor-doubts").textContent = phasorDoubts(readings, reference).join(" ");
  byId("phasor-window").textContent = readings.length
    ? `RMS phasors at ${timeText(readings[0].time_s)}.`
    : "";
  byId("cursor-name").textContent = `${"AB"[activeCursor]}, ${timeText(time_s)}`;
}
