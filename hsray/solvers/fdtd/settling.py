"""When a run may end: once the light of the wanted wavelengths has left the device.

Quiet ports do not prove that. An echo may still be on its way, or a resonator may hold light that
leaks too slowly to see. So the run also watches H on a coarse net over the design region.
"""

import math
from collections import deque

import numpy as np

from hsray.errors import SolverError
from hsray.solvers.fdtd.pulse import Clock
from hsray.solvers.fdtd.slab import Accuracy

# The stretch over which a run is judged: a share of the run so far, up to this many periods.
_STRETCH_SHARE, _LONGEST_STRETCH_PERIODS = 0.15, 200
# The mean square of a Hann window.
_HANN_POWER = 3 / 8
_GROWN_ENERGY = 1e3
# The share of the time limit after which a run that cannot finish within it gives up.
_GIVING_UP_SHARE = 0.25
# Between two looks at whether a run is over.
_FEWEST_SAMPLES, _MOST_SAMPLES = 3, 64


class Settling:
    """Times are the distance that light goes in a vacuum, in nm.

    `crossing_nm` is the time that light takes to cross the device, and `probe_nm3` the volume for
    which one probe of the net stands.
    """

    def __init__(
        self,
        clock: Clock,
        pulse_nm: float,
        crossing_nm: float,
        probe_nm3: float,
        max_periods: int,
        accuracy: Accuracy,
    ) -> None:
        self._clock, self._probe_nm3, self._max_periods = clock, probe_nm3, max_periods
        self._accuracy = accuracy
        self._earliest_nm = max(pulse_nm, pulse_nm / 2 + accuracy.crossings * crossing_nm)
        self._amplitudes: deque[np.ndarray] = deque()
        self._net: deque[np.ndarray] = deque()
        #: The sum of H squared over the net, at each sample.
        self._energies: list[float] = []
        self._peak_energy, self._pulse_samples = 0.0, pulse_nm / clock.interval_nm

    def add(self, amplitudes: np.ndarray, net: np.ndarray) -> None:
        """Take the next samples.

        `amplitudes` holds the ports' Fourier sums up to each, (samples, wavelengths, ports), and
        `net` holds H, (samples, probes).
        """
        self._amplitudes.extend(amplitudes)
        self._net.extend(net)
        with np.errstate(over="ignore", invalid="ignore"):
            self._energies += np.einsum("sp,sp->s", net, net).tolist()
        shortest_nm, longest_nm = np.multiply(
            (self._accuracy.quiet_periods, _LONGEST_STRETCH_PERIODS), self._clock.period_nm
        )
        stretch_nm = np.clip(_STRETCH_SHARE * self._time_nm, shortest_nm, longest_nm)
        while len(self._net) > 1 + round(stretch_nm / self._clock.interval_nm):
            self._amplitudes.popleft()
            self._net.popleft()

    def samples_to_take(self) -> int:
        """0 once the run may end. One that cannot in the time allowed raises `SolverError`."""
        if self._is_over():
            return 0
        taken = len(self._energies)
        # The fields' peak is known when the pulse has ended.
        due = self._pulse_samples if not taken else self._earliest_nm / self._clock.interval_nm
        return min(max(math.ceil(due) - taken, _FEWEST_SAMPLES, taken // 24), _MOST_SAMPLES)

    def _is_over(self) -> bool:
        self._refuse_growth()
        if self._time_nm < self._earliest_nm:
            return False
        movement = abs(np.array(self._amplitudes) - self._amplitudes[-1]).max()
        movement /= self._accuracy.settled_amplitude
        if movement < 1 and self._left_amplitude() < self._accuracy.left_amplitude:
            return True
        periods = (self._time_nm - self._earliest_nm) / self._clock.period_nm
        if periods > _GIVING_UP_SHARE * self._max_periods:
            self._refuse_ringing(periods, movement)
        return False

    @property
    def _time_nm(self) -> float:
        return len(self._energies) * self._clock.interval_nm

    def _left_amplitude(self) -> float:
        """The light still inside, at the wavelength that has most, as an amplitude.

        A wave of amplitude r that travels for the time T adds to the Fourier sums of H a field
        whose square has the volume integral r^2 T. A Hann window keeps other wavelengths out.
        """
        clock, count = self._clock, len(self._net)
        stretch_nm = count * clock.interval_nm
        # The window cannot tell closer frequencies apart.
        _, distinct = np.unique(np.round(clock.frequencies * stretch_nm), return_index=True)
        fourier = clock.fourier(np.arange(count) * clock.interval_nm, clock.interval_nm)[distinct]
        fourier *= np.hanning(count + 2)[1:-1] / clock.envelope_spectrum[distinct, None]
        parts = np.stack([fourier.real, fourier.imag]).astype(np.float32) @ np.array(self._net)
        integrals = np.square(parts).sum(axis=(0, 2)) * self._probe_nm3
        return math.sqrt(integrals.max() / (_HANN_POWER * stretch_nm))

    def _refuse_growth(self) -> None:
        if len(self._energies) < self._pulse_samples:
            return
        self._peak_energy = self._peak_energy or max(self._energies)
        if not self._energies[-1] <= _GROWN_ENERGY * self._peak_energy < math.inf:
            raise SolverError(
                "the 3D fields grow without bound. Try another cell_nm, or more padding."
            )

    def _refuse_ringing(self, periods: float, movement: float) -> None:
        """Past the limit, or before it if the energy falls far too slowly to finish in time.

        `movement` is that of the ports' amplitudes, over the most that is allowed.
        """
        quarter = len(self._energies) // 4
        earlier = np.mean(self._energies[-2 * quarter : -quarter])
        later = np.mean(self._energies[-quarter:])
        quarter_periods = quarter * self._clock.interval_nm / self._clock.period_nm
        # The amplitude falls by e in this many periods.
        lifetime = 2 * quarter_periods / math.log(max(float(earlier / later), 1.001))
        excess = max(movement, self._left_amplitude() / self._accuracy.left_amplitude)
        needed = periods + lifetime * math.log(excess)
        # Light that is merely on a long way has not yet left for the most part.
        is_trapped = later < 0.1 * self._peak_energy
        if periods > self._max_periods or (is_trapped and needed > 3 * self._max_periods):
            # The longest-lived light shows last, so the estimate is a low one.
            enough = float(f"{5 * max(needed, self._max_periods):.1g}")
            raise SolverError(
                f"the 3D fields have not settled after {periods:,.0f} periods of the light: the "
                f"design holds a resonance with a Q of about {math.pi * lifetime:.1g}, or a long "
                f"delay. To wait for it, raise max_periods from {self._max_periods} to about "
                f"{enough:.0f}."
            )
