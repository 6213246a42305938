// A fault's path in the impedance plane, and its distance against time.

const PATH_HEIGHT_PX = 310;
const PATH_MARGIN = { l: 52, r: 12, t: 8, b: 40 };
const DASHED_PATH = { color: FLAG_COLOUR, width: 1, dash: "3px,3px" };

class FaultPath {
  constructor(path, number) {
    Object.assign(this, path);
    const [times_s, x, y, settled] = ["time_s", "resistance_ohm", "reactance_ohm", "settled"].map(
      (name) => unpack(path[name]),
    );
    const shift_s = path.shift_s ?? 0;
    this.span_s = path.span_s.map((time_s) => time_s + shift_s);
    this.times_s = times_s.map((time_s) => time_s + shift_s);
    const distances = path.distance && unpack(path.distance.path);
    this.points = Array.from(this.times_s, (time_s, k) => ({
      time_s,
      x: x[k],
      y: y[k],
      settled: settled[k] > 0,
      distance: distances?.[k],
    }));
    [this.plane, this.course, this.output] = ["plane", "distance", "loop"].map((name) =>
      byId(`${name}-${number}`),
    );
  }

  /** Mark the point at the cursor, and give its values. */
  follow(time_s) {
    const near = this.points[nearest(this.times_s, time_s)];
    const point = near && Math.abs(near.time_s - time_s) < data.cycle_s ? near : null;
    if (point === this.point) return;
    this.point = point;
    const loop =
      point && `${fixed(point.x, 2)} ${point.y < 0 ? "−" : "+"} j${fixed(Math.abs(point.y), 2)} Ω`;
    const distance =
      point?.distance >= 0 ? `, ${withUnit(point.distance, this.distance.unit, 3)}` : "";
    this.output.textContent = point
      ? `At the cursor: ${loop}${distance}${point.settled ? "" : " (not settled)"}`
      : "";
    // A drag moves the cursor more often than the plots need drawing.
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.draw());
  }

  draw() {
    this.#drawPlane();
    if (this.distance) this.#drawDistance();
  }

  #cursorMark(x, y) {
    const marker = { size: 12, symbol: "circle-open", color: colour("ink"), line: { width: 2 } };
    return scatter({ x: [this.point?.[x]], y: [this.point?.[y]], mode: "markers", marker });
  }

  #drawPlane() {
    const settled = this.points.filter((point) => point.settled);
    const path = (points, more) =>
      scatter({ x: points.map((p) => p.x), y: points.map((p) => p.y), ...more });
    const [x, y] = this.loop_ohm;
    const ends = this.line_ohm ? [[0, 0], this.line_ohm].map(([x, y]) => ({ x, y })) : [];
    // The load lies far outside, so the view holds the origin, the line and the fault.
    const held = [{ x: 0, y: 0 }, { x, y }, ...ends];
    const reach = Math.max(...held.map((point) => Math.hypot(point.x, point.y)));
    held.push(...settled.filter((point) => Math.hypot(point.x, point.y) < 2 * reach));
    const rangeOf = (name) => roomyRange(...extremes([held.map((p) => p[name])]), 1.2 * reach);
    const traces = [
      path(ends, { mode: "lines+markers", line: { color: colour("ink"), width: 3 } }),
      path([...this.points.filter((p) => !p.settled), ...settled.slice(0, 1)], {
        line: DASHED_PATH,
      }),
      path(settled, { mode: "lines+markers", line: { color: colour("b") }, marker: { size: 4 } }),
      path([{ x, y }], {
        mode: "markers",
        marker: { color: colour("alarm"), size: 9, symbol: "x" },
      }),
      this.#cursorMark("x", "y"),
    ];
    const zero = { zeroline: true, zerolinecolor: FLAG_COLOUR };
    this.#plot(this.plane, traces, {
      xaxis: axis({ title: { text: "R (Ω, primary)" }, range: rangeOf("x"), ...zero }),
      yaxis: axis({ title: { text: "X (Ω)" }, range: rangeOf("y"), scaleanchor: "x", ...zero }),
    });
  }

  #drawDistance() {
    const { unit, value, interval, device } = this.distance;
    const [start_s, end_s] = this.span_s;
    const both_km = unit === "km" && this.both_km;
    const level = (y, line) => scatter({ x: [start_s, end_s], y: [y, y], line });
    const settled = this.points.filter((point) => point.settled);
    const [x, y] = ["time_s", "distance"].map((name) => settled.map((point) => point[name]));
    const band = { fill: "tonexty", fillcolor: faded(colour("alarm"), 0.08) };
    const traces = [
      ...(interval
        ? [level(interval[0], { width: 0 }), { ...level(interval[1], { width: 0 }), ...band }]
        : []),
      level(value, { color: colour("alarm"), width: 1.5 }),
      ...(device ? [level(device, { color: colour("c"), width: 1.5, dash: "6px,4px" })] : []),
      ...(both_km ? [level(both_km, { color: colour("ink"), width: 1.5, dash: "2px,3px" })] : []),
      scatter({ x, y, mode: "lines+markers", line: { color: colour("b") }, marker: { size: 4 } }),
      this.#cursorMark("time_s", "distance"),
    ];
    const shown = [y, interval || [], [value, device || value, both_km || value]];
    const ticks = timeTicks({ start_s, end_s }, this.course.clientWidth - PATH_MARGIN.l);
    this.#plot(this.course, traces, {
      xaxis: axis({ range: [start_s, end_s], ...ticks }),
      yaxis: axis({
        title: { text: unit === "km" ? "distance (km)" : "distance (share of the line)" },
        range: roomyRange(...extremes(shown), 0.2 * value),
      }),
    });
  }

  #plot(node, traces, axes) {
    const shared = { height: PATH_HEIGHT_PX, margin: PATH_MARGIN, hovermode: false };
    const uirevision = node.clientWidth;
    draw(node, traces, { ...shared, ...axes, dragmode: dragMode(), uirevision });
  }
}
