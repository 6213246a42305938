// The two cursors. A click or a tap places one, a drag moves it, and so do the arrow keys.

const CLICK_PX = 5;
const cursors_s = [...data.cursors];
const sample_s = Math.min(duration_s / 100, ...data.groups.map((group) => group.step_s));
/** What follows the cursor that was moved last. Each is called with its time. */
const cursorFollowers = [];
let activeCursor = 0;
let hover_s = NaN;

const handles = () => [byId("handle-A"), byId("handle-B")];

function setCursor(which, time_s) {
  activeCursor = which;
  cursors_s[which] = clamp(time_s, 0, duration_s);
  hover_s = NaN;
  showCursors();
  for (const follow of cursorFollowers) follow(cursors_s[which]);
}

/** Move the view, if it must, so that the active cursor is in it. */
function revealCursor() {
  const [time_s, half_s] = [cursors_s[activeCursor], (range.end_s - range.start_s) / 2];
  if (time_s < range.start_s || time_s > range.end_s) zoomTo(time_s - half_s, time_s + half_s);
}

function showCursors() {
  const width_s = range.end_s - range.start_s;
  const decimals = sample_s < 1e-4 ? 5 : 4;
  handles().forEach((handle, k) => {
    const share = (cursors_s[k] - range.start_s) / width_s;
    handle.style.left = `${100 * clamp(share, 0, 1)}%`;
    handle.classList.toggle("outside", share < 0 || share > 1);
    handle.classList.toggle("active", k === activeCursor);
    handle.ariaValueNow = cursors_s[k];
    handle.ariaValueText = timeText(cursors_s[k], decimals);
    byId(`time-${"AB"[k]}`).textContent = handle.ariaValueText;
    byId(`pick-${"AB"[k]}`).ariaPressed = k === activeCursor;
  });
  const between_s = Math.abs(cursors_s[1] - cursors_s[0]);
  const cycles = data.cycle_s ? ` = ${fixed(between_s / data.cycle_s, 2)} cycles` : "";
  byId("between").textContent = `${fixed(1000 * between_s, decimals - 3)} ms${cycles}`;
  const read_s = Number.isNaN(hover_s) ? cursors_s[activeCursor] : hover_s;
  for (const panel of panels)
    if (!panel.node.hidden) panel.point([...cursors_s, hover_s], read_s, range);
}

/** Return the time at a pointer over the cursors' rail, which is as wide as the plots. */
function timeAt({ clientX }) {
  const { left, width } = byId("rail").getBoundingClientRect();
  return range.start_s + ((clientX - left) / width) * (range.end_s - range.start_s);
}

const inView = (time_s) => time_s >= range.start_s && time_s <= range.end_s;

/** Let a drag on a node move the cursor that `which` names. */
function dragsCursor(node, which) {
  const move = (event) => setCursor(which(), clamp(timeAt(event), range.start_s, range.end_s));
  node.addEventListener("pointerdown", (event) => {
    event.stopPropagation();
    event.preventDefault();
    node.setPointerCapture(event.pointerId);
    if (node.id === "rail") move(event);
    else setCursor(which(), cursors_s[which()]);
    handles()[activeCursor].focus({ preventScroll: true });
  });
  node.addEventListener("pointermove", (event) => {
    if (node.hasPointerCapture(event.pointerId)) move(event);
  });
}

function followPointer({ plot, cursors }) {
  const hover = (time_s) => {
    hover_s = inView(time_s) ? time_s : NaN;
    showCursors();
  };
  plot.addEventListener("pointermove", (event) => hover(timeAt(event)));
  plot.addEventListener("pointerleave", () => hover(NaN));
  // Plotly covers the page while a button is down, so the release is heard on the window.
  plot.addEventListener("pointerdown", (down) => {
    const release = (up) => {
      const isClick = Math.hypot(up.clientX - down.clientX, up.clientY - down.clientY) < CLICK_PX;
      if (!isClick || down.button || !inView(timeAt(up))) return;
      setCursor(up.shiftKey ? 1 : activeCursor, timeAt(up));
      handles()[activeCursor].focus({ preventScroll: true });
    };
    addEventListener("pointerup", release, { once: true });
  });
  for (const which of [0, 1]) {
    dragsCursor(cursors[which], () => which);
    // The first click of two puts a cursor under the pointer, so the second one lands on it.
    cursors[which].ondblclick = goBack;
  }
}

function stepCursor(which, event) {
  const step_s = event.shiftKey ? (data.cycle_s ?? 10 * sample_s) : sample_s;
  const times_s = data.sequence.map(([time_s]) => time_s);
  const now_s = cursors_s[which];
  const target_s = {
    ArrowLeft: now_s - step_s,
    ArrowRight: now_s + step_s,
    PageUp: Math.max(0, ...times_s.filter((each) => each < now_s)),
    PageDown: Math.min(duration_s, ...times_s.filter((each) => each > now_s)),
    Home: 0,
    End: duration_s,
  }[event.key];
  if (target_s === undefined) return;
  event.preventDefault();
  setCursor(which, target_s);
  revealCursor();
}

function buildCursors() {
  handles().forEach((handle, which) => {
    handle.ariaValueMax = duration_s;
    dragsCursor(handle, () => which);
    handle.onkeydown = (event) => stepCursor(which, event);
    const pick = byId(`pick-${"AB"[which]}`);
    pick.onclick = () => setCursor(which, cursors_s[which]);
    pick.onkeydown = handle.onkeydown;
  });
  dragsCursor(byId("rail"), () => activeCursor);
}
