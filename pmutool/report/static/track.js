// The values that tracks.py kept, cut down once more to what the pixels of a view can show.

// With fewer pixels a cycle than this, a waveform is drawn as its envelope.
const LEAST_CYCLE_PX = 5;

class Track {
  constructor({ runs, lines }, shift_s = 0) {
    this.lines = lines.map(unpack);
    let offset = 0;
    this.runs = rowsOf(runs, 5).map(([start_s, step_s, count, joined, thinned]) => {
      const run = { start_s: start_s + shift_s, step_s, count, joined, thinned, offset };
      offset += count * (thinned ? 2 : 1);
      return run;
    });
  }

  /** Return the lowest and highest value of a line at a time, or null. */
  at(line, time_s) {
    for (const run of this.runs) {
      const step = Math.round((time_s - run.start_s) / run.step_s);
      if (step < 0 || step >= run.count) continue;
      const { low, high } = this.#cell(line, run, step, step + 1);
      return low <= high ? [low, high] : null;
    }
    return null;
  }

  /** Return unbroken pieces {band, x, low, high} of a line. Unless it is a band, low is high. */
  pieces(line, { start_s, end_s, pixel_s }, cycle_s = null) {
    const enveloped = cycle_s !== null && cycle_s < LEAST_CYCLE_PX * pixel_s;
    const cell_s = enveloped ? Math.max(pixel_s, cycle_s) : pixel_s;
    const pieces = [];
    let piece = null;
    const add = (band, x, low, high) => {
      if (!(low <= high)) {
        piece = null;
        return;
      }
      if (piece?.band !== band) {
        // A line carries on into a band, so that no gap shows where there is none.
        if (piece && cycle_s === null) extend(piece, x, (low + high) / 2, (low + high) / 2);
        pieces.push((piece = { band, x: [], low: [], high: [] }));
      }
      extend(piece, x, low, high);
    };
    for (const run of this.runs) {
      if (!run.joined) piece = null;
      const timeOf = (step) => run.start_s + step * run.step_s;
      const stride = Math.max(Math.round(cell_s / run.step_s), 1);
      // Cells start on multiples of the stride, so that they hold still while the view moves.
      const first =
        Math.max(Math.floor((start_s - run.start_s) / run.step_s / stride) - 1, 0) * stride;
      const stop = Math.min(Math.ceil((end_s - run.start_s) / run.step_s) + stride + 1, run.count);
      for (let step = first, next; step < stop; step = next) {
        // The last cell takes what is left, since a part of a cycle would dent an envelope.
        next = step + 2 * stride > run.count ? run.count : step + stride;
        const { low, high, lowAt, highAt } = this.#cell(line, run, step, next);
        if (run.thinned || enveloped) {
          const wide = step === 0 || next === run.count || stride * run.step_s > 3 * pixel_s;
          const steps = wide ? [step - 0.5, next - 0.5] : [(step + next - 1) / 2];
          for (const each of steps) add(true, timeOf(each), low, high);
        } else {
          const ends =
            lowAt < highAt
              ? [
                  [lowAt, low],
                  [highAt, high],
                ]
              : [
                  [highAt, high],
                  [lowAt, low],
                ];
          for (const [at, value] of ends.slice(lowAt === highAt ? 1 : 0)) {
            add(false, timeOf(at), low <= high ? value : NaN, value);
          }
        }
      }
    }
    return pieces;
  }

  #cell(line, run, first, stop) {
    const [values, width] = [this.lines[line], run.thinned ? 2 : 1];
    const cell = { low: Infinity, high: -Infinity, lowAt: first, highAt: first };
    for (let k = first * width; k < stop * width; k++) {
      const value = values[run.offset + k];
      if (value < cell.low) {
        cell.low = value;
        cell.lowAt = k;
      }
      if (value > cell.high) {
        cell.high = value;
        cell.highAt = k;
      }
    }
    return cell;
  }
}

function extend(piece, x, low, high) {
  piece.x.push(x);
  piece.low.push(low);
  piece.high.push(high);
}

/** Return the rows of `Intervals` in tracks.py. */
function intervals(packed, shift_s = 0) {
  return rowsOf(packed, 3).map(([a, b, bits]) => ({
    start_s: a + shift_s,
    end_s: b + shift_s,
    bits,
  }));
}

function rowsOf(packed, width) {
  const values = unpack(packed);
  return Array.from({ length: values.length / width }, (_, row) => [
    ...values.subarray(row * width, (row + 1) * width),
  ]);
}
