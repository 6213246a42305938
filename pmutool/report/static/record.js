// Put the page of a record, or of an incident, together.

function buildCursorPanel() {
  const shows = [showPhasors, showHarmonics, showEllipses];
  buildGroupChoices(() => shows.forEach((show) => show(cursors_s[activeCursor])));
  cursorFollowers.push(...shows);
  const tabs = [...document.querySelectorAll("#cursor-tabs button")];
  for (const tab of tabs) {
    tab.onclick = () => {
      for (const each of tabs) {
        each.ariaPressed = each === tab;
        byId(each.value).classList.toggle("behind", each !== tab);
      }
    };
  }
  // On a narrow screen the panel lies over the plots, so it starts folded.
  const panel = byId("at-cursor");
  panel.open = !matchMedia("screen and (max-width: 900px)").matches;
  // On paper it follows the plots.
  addEventListener("beforeprint", () => {
    panel.open = true;
    byId("key").after(panel);
  });
  addEventListener("afterprint", () => byId("linked").append(panel));
}

/** Frame the first fault. Without one, leave out a long tail that has no waveforms. */
function firstRange() {
  const tail = gaps.find((gap) => gap.end_s >= duration_s);
  const [start_s, end_s] = data.frames.length
    ? framed(...data.frames[0])
    : [0, tail?.start_s ?? duration_s];
  return { start_s, end_s };
}

if (byId("timeline")) {
  buildToolbar();
  buildCursors();
  addGroups();
  data.plain.filter((channel) => channel.shown).forEach(addChannel);
  showStatus();
  addFrequency();
  data.buses.forEach(addBus);
  buildChannelChoice();
  if (byId("at-cursor")) buildCursorPanel();
  const paths = data.paths.map((path, number) => new FaultPath(path, number));
  cursorFollowers.push((time_s) => paths.forEach((path) => path.follow(time_s)));
  const sequence = byId("sequence") && buildSequence();
  const drawAll = (atOnce) => {
    redraw(atOnce);
    paths.forEach((path) => path.draw());
  };
  byId("time-base").onchange = () => {
    drawAll(false);
    sequence?.filter();
    setCursor(activeCursor, cursors_s[activeCursor]);
  };
  range = firstRange();
  setCursor(0, cursors_s[0]);
  drawAll(false);
  onResize(drawAll);
}
