// Each test's errors against their limits.

const LIMIT = { color: colour("ink"), width: 1.2, dash: "5px,4px" };
const FEW_POINTS = 60;

function drawFigure(plot, { axis: variable, unit, limit, is_error, lines }) {
  const factor = unit === "Hz" ? 1000 : 1;
  const traces = lines.map(({ name, x, y }, place) => ({
    type: "scatter",
    name: plotText(name),
    x: unpack(x),
    y: unpack(y).map((value) => factor * (is_error ? Math.abs(value) : value)),
    mode: unpack(x).length < FEW_POINTS ? "lines+markers" : "lines",
    // Lines often coincide, so the first is broad enough to show behind the others.
    line: { ...lineStyle(place), width: place === 0 && lines.length > 1 ? 3.2 : 1.4 },
    marker: { size: 4 },
  }));
  if (limit !== null) {
    const x = extremes(traces.map((trace) => trace.x));
    traces.push({
      type: "scatter",
      name: "limit",
      mode: "lines",
      x,
      y: x.map(() => factor * limit),
      line: LIMIT,
    });
  }
  draw(plot, traces, {
    height: 200,
    margin: { l: 62, r: 10, t: 6, b: 40 },
    xaxis: axis({ title: { text: plotText(variable), standoff: 6, font: { size: 11 } } }),
    yaxis: axis({
      rangemode: "tozero",
      exponentformat: "e",
      title: { text: plotText(factor > 1 ? "mHz" : unit), font: { size: 11 } },
    }),
  });
}

const drawings = Object.entries(data.tests).flatMap(([test, figures]) => {
  const section = byId(`test-${test}`);
  const named = figures[0].lines.flatMap(({ name }, place) =>
    name ? [keyEntry(name, lineStyle(place).color)] : [],
  );
  const limit = keyEntry(
    figures[0].is_step ? "bound for the response time" : "limit",
    LIMIT.color,
    "dashed",
  );
  const grid = element("div", { className: "figures" });
  section.append(grid, element("div", { className: "legend" }, ...named, limit));
  return figures.map((figure) => {
    const plot = element("div", { className: "plot" });
    const caption = element("figcaption", {}, element("b", {}, figure.title));
    grid.append(element("figure", { className: "panel" }, caption, plot));
    return () => drawFigure(plot, figure);
  });
});
const drawAll = () => drawings.forEach((drawing) => drawing());
drawAll();
onResize(drawAll);
