// How a time is written: from the first sample, from the trigger, or by the clock.

const timeBase = () => byId("time-base").value;

/** Return the time, from the first sample, at which the chosen base counts 0. */
function timeOrigin() {
  if (timeBase() === "clock") return -data.clock[1] / 1e9;
  return timeBase() === "trigger" ? data.trigger_s : 0;
}

function timeText(time_s, decimals = 4) {
  const counted_s = time_s - timeOrigin();
  if (timeBase() !== "clock") return `${fixed(counted_s, decimals)} s`;
  return clockText(time_s, decimals).slice(11);
}

/** Return a time as a date and a time of day in UTC. */
function clockText(time_s, decimals) {
  const counted_s = Number((time_s + data.clock[1] / 1e9).toFixed(decimals));
  const whole_s = Math.floor(counted_s);
  const date = new Date(1000 * (data.clock[0] + whole_s)).toISOString();
  return date.slice(0, 19) + (counted_s - whole_s).toFixed(decimals).slice(1);
}

/** Return the ticks of a time axis, at round values of the chosen base. */
function timeTicks({ start_s, end_s }, width_px) {
  const least_s = ((end_s - start_s) * (timeBase() === "clock" ? 105 : 62)) / width_px;
  const decade_s = 10 ** Math.floor(Math.log10(least_s));
  const step_s = decade_s * [1, 2, 5, 10].find((factor) => factor * decade_s >= least_s);
  const decimals = Math.max(Math.ceil(-Math.log10(step_s) - 1e-9), 0);
  const [origin_s, tickvals] = [timeOrigin(), []];
  for (let k = Math.ceil((start_s - origin_s) / step_s); origin_s + k * step_s <= end_s; k++)
    tickvals.push(origin_s + k * step_s);
  return { tickvals, ticktext: tickvals.map((each) => timeText(each, decimals)), tickangle: 0 };
}
