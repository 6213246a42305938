// Each group's frequency and magnitude by every method, on one time axis.

const FEW_REPORTS = 200;
const TRUTH = { color: colour("ink"), width: 1.5, dash: "dot" };

/** Return a method's unflagged values as a line, and its flagged ones as crosses. */
function methodTraces(method, column, yaxis, factor) {
  const [x, values, flagged] = [method.time_s, method[column], method.flagged].map(unpack);
  const only = (wanted) =>
    values.map((value, k) => (Boolean(flagged[k]) === wanted ? value * factor : NaN));
  const line = method.place === null ? TRUTH : lineStyle(method.place);
  const shared = {
    type: "scatter",
    x,
    yaxis,
    name: plotText(method.name),
    legendgroup: String(method.place),
  };
  const mode = x.length <= FEW_REPORTS && line !== TRUTH ? "lines+markers" : "lines";
  const marker = { size: 5, symbol: "x-thin", opacity: 0.6, line: { color: line.color, width: 1 } };
  return [
    { ...shared, y: only(false), mode, line, marker: { size: 3.5 }, showlegend: yaxis === "y" },
    { ...shared, y: only(true), mode: "markers", marker, showlegend: false },
  ];
}

function drawGroup(plot, { unit, lines }) {
  const [shownUnit, factor] = prefixed(
    extremes(lines.map((line) => unpack(line.magnitude)))[1],
    unit,
  );
  const frequencies = lines.flatMap((line) => methodTraces(line, "frequency_hz", "y", 1));
  const magnitudes = lines.flatMap((line) => methodTraces(line, "magnitude", "y2", factor));
  // Flagged frequencies may lie anywhere, so they do not set the scale.
  const [low, high] = extremes(frequencies.filter((trace) => trace.line).map((trace) => trace.y));
  draw(plot, [...frequencies, ...magnitudes], {
    height: 480,
    margin: { l: 78, r: 10, t: 34, b: 28 },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", tracegroupgap: 0 },
    xaxis: axis({
      range: extremes(frequencies.map((trace) => trace.x)),
      ticksuffix: " s",
      anchor: "y2",
    }),
    yaxis: axis({
      domain: [0.42, 1],
      range: low <= high ? roomyRange(low, high, 0.002) : undefined,
      title: { text: "frequency (Hz)" },
      hoverformat: ".4f",
    }),
    yaxis2: axis({ domain: [0, 0.36], title: { text: plotText(`RMS magnitude (${shownUnit})`) } }),
  });
}

const drawings = data.groups.map((group, place) => {
  const details = byId(`group-${place}`);
  const plot = details.appendChild(element("div", { className: "plot panel" }));
  return (details.ontoggle = () => details.open && drawGroup(plot, group));
});
const drawAll = () => drawings.forEach((drawing) => drawing());
drawAll();
onResize(drawAll);
