"""A record's harmonics and power in a few numbers, from its unflagged windows."""

import math
from collections import Counter

import numpy as np

from pmutool.arrays import Floats, Integers
from pmutool.harmonics.results import Harmonics, Power, highest_order, total_distortion
from pmutool.quality import flag_names

_NAMED_ORDERS = 3


class _Mean:
    """The mean of some values over the unflagged windows, weighted by their length."""

    def __init__(self, count: int) -> None:
        self._sums, self._times_s = np.zeros(count), np.zeros(count)
        self._windows = self._unflagged = 0
        self._flags: Counter[str] = Counter()

    def add(self, values: Floats, window_s: Floats, quality: Integers) -> None:
        good = quality == 0
        self._sums += window_s[good] @ np.nan_to_num(values[good])
        self._times_s += window_s[good] @ np.isfinite(values[good])
        self._windows += good.size
        self._unflagged += int(good.sum())
        for flags, count in Counter(quality[~good].tolist()).items():
            self._flags.update(dict.fromkeys(flag_names(flags), count))

    @property
    def values(self) -> Floats:
        return self._sums / np.where(self._times_s > 0, self._times_s, np.nan)

    @property
    def counts(self) -> dict[str, object]:
        return {"windows": self._windows, "unflagged": self._unflagged, "flags": dict(self._flags)}


class HarmonicsSummary:
    """Takes results as they come, in memory that does not grow with their number."""

    def __init__(self) -> None:
        self._channels: dict[tuple[str, str, str, str, str], _Mean] = {}
        self._circuits: dict[tuple[str, str], _Mean] = {}

    def __bool__(self) -> bool:
        return bool(self._channels)

    def add(self, result: Harmonics | Power) -> None:
        window_s = result.times.window_s
        if isinstance(result, Power):
            powers = np.column_stack([result.active_w, result.reactive_var, result.apparent_va])
            mean = self._circuits.setdefault((result.currents.name, result.voltages.name), _Mean(3))
            mean.add(powers, window_s, result.quality)
            return
        group, fundamental = result.group, result.fundamental[..., None]
        # IEC 61000-4-30 aggregates magnitudes as the root of their mean square.
        squares = np.concatenate([fundamental, fundamental * result.percent / 100], axis=-1) ** 2
        for column, member in enumerate(result.members):
            key = (group.name, member.name, member.component, group.quantity, group.unit)
            mean = self._channels.setdefault(key, _Mean(squares.shape[-1]))
            mean.add(squares[:, column], window_s, result.quality[:, column])

    def as_json(self) -> dict[str, list[dict[str, object]]]:
        keys = ("group", "channel", "component", "quantity", "unit")
        return {
            "distortion": [
                {**dict(zip(keys, key, strict=True)), **_distortion(mean.values), **mean.counts}
                for key, mean in self._channels.items()
            ],
            "circuits": [
                {"group": currents, "voltage_group": voltages, **_power(mean.values), **mean.counts}
                for (currents, voltages), mean in self._circuits.items()
            ],
        }


def _distortion(squares: Floats) -> dict[str, object]:
    percent = 100 * np.sqrt(squares[1:] / squares[0])
    largest = [k for k in np.argsort(-percent)[:_NAMED_ORDERS].tolist() if percent[k] >= 0]
    order = _known(highest_order(percent))
    return {
        "fundamental": _known(np.sqrt(squares[0])),
        "thd_percent": _known(total_distortion(percent)),
        "highest_order": order and int(order),
        "largest": [{"order": k + 2, "percent": float(percent[k])} for k in largest],
    }


def _power(means: Floats) -> dict[str, object]:
    keys = ("active_w", "reactive_var", "apparent_va", "power_factor")
    return dict(zip(keys, map(_known, [*means, means[0] / means[2]]), strict=True))


def _known(value: Floats) -> float | None:
    return float(value) if math.isfinite(value) else None
