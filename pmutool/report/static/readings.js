// The phasors that readings.py kept. A complex number is a pair [real, imaginary].

const DOUBT = data.readings.doubts;
const SEQUENCE_LABELS = ["1", "2", "0"];
// Below this share of the largest phase, a sequence is within the phasors' own error.
const LEAST_SEQUENCE_PU = 0.002;

const size = ([real, imaginary]) => Math.hypot(real, imaginary);
const angle = ([real, imaginary]) => Math.atan2(imaginary, real);
const product = ([a, b], [c, d]) => [a * c - b * d, a * d + b * c];
const weighted = (weights, values) =>
  weights.map((w, k) => product(w, values[k])).reduce(([a, b], [c, d]) => [a + c, b + d]);

/** Return the place of the value nearest to `wanted`, in values that rise. */
function nearest(values, wanted) {
  let [low, high] = [0, values.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (values[middle] < wanted) low = middle;
    else high = middle;
  }
  return wanted - values[low] <= values[high] - wanted ? low : high;
}

class GroupReadings {
  constructor(group) {
    this.group = group;
    this.times_s = unpack(group.readings.time_s).map((time_s) => time_s + (group.shift_s ?? 0));
    this.values = unpack(group.readings.phasors);
    this.doubts = unpack(group.readings.doubts);
    this.symbol = group.quantity === "voltage" ? "V" : "I";
  }

  /** The members, then the sequences. */
  get labels() {
    const { members, readings } = this.group;
    const parts = members.map(({ component }) => (component === "single" ? "" : component));
    const sequences = SEQUENCE_LABELS.slice(0, readings.sequences.length);
    return [...parts, ...sequences].map((part) => this.symbol + part);
  }

  /** Return the reading nearest to a time; null in a gap, or beyond the samples. */
  at(time_s) {
    const step = nearest(this.times_s, time_s);
    const isNear = Math.abs(this.times_s[step] - time_s) <= this.group.readings.reach_s;
    return isNear ? this.reading(step) : null;
  }

  /** Return {time_s, members, sequences}, with {label, value, doubts} for each phasor. */
  reading(step) {
    const { members: channels, readings } = this.group;
    const { labels } = this;
    const members = channels.map(({ name, component }, k) => {
      const place = step * channels.length + k;
      const value = [this.values[2 * place], this.values[2 * place + 1]];
      return { label: labels[k], name, component, value, doubts: this.doubts[place] };
    });
    const conductors = members.filter(({ component }) => component !== "n");
    const values = conductors.map(({ value }) => value);
    const floor = Math.max(readings.floor, LEAST_SEQUENCE_PU * Math.max(...values.map(size)));
    const shared = conductors.reduce((bits, each) => bits | each.doubts, 0) & ~DOUBT.no_signal;
    const dead = conductors.every(({ doubts }) => doubts & DOUBT.no_signal);
    const sequences = readings.sequences.map((weights, k) => {
      const value = weighted(weights, values);
      const doubts = shared | (dead || size(value) <= floor ? DOUBT.no_signal : 0);
      return { label: labels[members.length + k], name: "", value, doubts };
    });
    return { of: this, time_s: this.times_s[step], members, sequences, dead };
  }
}

const hasAngle = ({ value, doubts }) => size(value) > 0 && !(doubts & DOUBT.no_signal);
const groupReadings = data.groups.map((group) => new GroupReadings(group));
