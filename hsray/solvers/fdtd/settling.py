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

# A run is judged over its latest stretch: this share of the run so far, up to this many periods.
_STRETCH_SHARE = 0.15
_LONGEST_STRETCH_PERIODS = 200
# The mean square of a Hann window.
_HANN_POWER = 3 / 8
# Fields are unstable once their energy is this many times its peak during the pulse.
_UNSTABLE_GROWTH = 1e3
# The share of the time limit after which a run that cannot finish within it gives up.
_GIVING_UP_SHARE = 0.25
# The fewest and the most samples between two looks at whether a run is over.
_FEWEST_SAMPLES = 3
_MOST_SAMPLES = 64
# Within those bounds, a run grows by one part in this many between two looks.
_LOOKS_PER_RUN_LENGTH = 24


class Settling:
    """Follows the samples of one run, and says when the run may end.

    Times are the distance that light goes in a vacuum, in nm.

    Args:
        clock: The band's frequencies, and the time between two samples.
        pulse_nm: The time for which the sources are on.
        crossing_nm: The time that light takes to cross the device.
        probe_volume_nm3: The volume for which one probe of the net stands.
        max_periods: The longest that the run may wait for the light to leave, in its periods.
        accuracy: How far the light must have died away.
    """

    def __init__(
        self,
        clock: Clock,
        pulse_nm: float,
        crossing_nm: float,
        probe_volume_nm3: float,
        max_periods: int,
        accuracy: Accuracy,
    ) -> None:
        self._clock = clock
        self._probe_volume_nm3 = probe_volume_nm3
        self._max_periods = max_periods
        self._accuracy = accuracy
        self._pulse_samples = pulse_nm / clock.interval_nm
        self._earliest_end_nm = max(pulse_nm, pulse_nm / 2 + accuracy.crossings * crossing_nm)
        # The ports' amplitudes, and H on the net, at each sample of the latest stretch.
        self._amplitudes: deque[np.ndarray] = deque()
        self._net_fields: deque[np.ndarray] = deque()
        # The sum of H squared over the net, at each sample of the whole run.
        self._energies: list[float] = []
        # The highest of those, which is set once the pulse has ended.
        self._peak_energy = 0.0

    def add(self, amplitudes: np.ndarray, net_fields: np.ndarray) -> None:
        """Take the next samples.

        Args:
            amplitudes: The ports' Fourier sums up to each sample, (samples, wavelengths, ports).
            net_fields: H on the net, (samples, probes).
        """
        self._amplitudes.extend(amplitudes)
        self._net_fields.extend(net_fields)
        with np.errstate(over="ignore", invalid="ignore"):
            self._energies += np.einsum("sp,sp->s", net_fields, net_fields).tolist()

        shortest_nm = self._accuracy.quiet_periods * self._clock.period_nm
        longest_nm = _LONGEST_STRETCH_PERIODS * self._clock.period_nm
        stretch_nm = np.clip(_STRETCH_SHARE * self._time_nm, shortest_nm, longest_nm)
        stretch_samples = 1 + round(stretch_nm / self._clock.interval_nm)
        while len(self._net_fields) > stretch_samples:
            self._amplitudes.popleft()
            self._net_fields.popleft()

    def samples_to_take(self) -> int:
        """Return how many samples to take before asking again, or 0 once the run may end.

        Raises:
            SolverError: If the fields grow, or cannot settle in the time allowed.
        """
        if self._is_over():
            return 0
        taken = len(self._energies)
        next_look = self._earliest_end_nm / self._clock.interval_nm
        if taken == 0:
            # The fields' peak is known when the pulse has ended.
            next_look = self._pulse_samples
        samples = max(math.ceil(next_look) - taken, _FEWEST_SAMPLES, taken // _LOOKS_PER_RUN_LENGTH)
        return min(samples, _MOST_SAMPLES)

    @property
    def _time_nm(self) -> float:
        return len(self._energies) * self._clock.interval_nm

    def _is_over(self) -> bool:
        """Return whether the light has had its time, the ports are quiet and the device is dark."""
        self._refuse_growth()
        if self._time_nm < self._earliest_end_nm:
            return False
        movement = abs(np.array(self._amplitudes) - self._amplitudes[-1]).max()
        relative_movement = movement / self._accuracy.settled_amplitude
        are_ports_quiet = relative_movement < 1
        if are_ports_quiet and self._remaining_amplitude() < self._accuracy.remaining_amplitude:
            return True
        waited_periods = (self._time_nm - self._earliest_end_nm) / self._clock.period_nm
        if waited_periods > _GIVING_UP_SHARE * self._max_periods:
            self._refuse_ringing(waited_periods, relative_movement)
        return False

    def _remaining_amplitude(self) -> float:
        """Return the light that is still inside, at the wavelength that has most, as an amplitude.

        A wave of amplitude r that travels for the time T adds to the Fourier sums of H a field
        whose square has the volume integral r^2 T. A Hann window keeps other wavelengths out.
        """
        clock = self._clock
        count = len(self._net_fields)
        stretch_nm = count * clock.interval_nm
        # The window cannot tell closer frequencies apart.
        _, distinct = np.unique(np.round(clock.frequencies * stretch_nm), return_index=True)
        times_nm = np.arange(count) * clock.interval_nm
        window = np.hanning(count + 2)[1:-1]
        fourier = clock.fourier_matrix(times_nm, clock.interval_nm)[distinct]
        fourier *= window / clock.envelope_spectrum[distinct, None]

        # The sums are shaped (real or imaginary, wavelengths, probes).
        real_fourier = np.stack([fourier.real, fourier.imag]).astype(np.float32)
        sums = real_fourier @ np.array(self._net_fields)
        integrals = np.square(sums).sum(axis=(0, 2)) * self._probe_volume_nm3
        return math.sqrt(integrals.max() / (_HANN_POWER * stretch_nm))

    def _refuse_growth(self) -> None:
        """Raise `SolverError` if the fields have grown since the pulse, or are not finite."""
        if len(self._energies) < self._pulse_samples:
            return
        if not self._peak_energy:
            self._peak_energy = max(self._energies)
        # This is false for a NaN too.
        is_bounded = self._energies[-1] <= _UNSTABLE_GROWTH * self._peak_energy < math.inf
        if not is_bounded:
            raise SolverError(
                "the 3D fields grow without bound. Try another cell_nm, or more padding."
            )

    def _refuse_ringing(self, waited_periods: float, relative_movement: float) -> None:
        """Raise `SolverError` past the time limit, or sooner if the energy falls far too slowly.

        Args:
            waited_periods: The time since the run could first have ended, in periods of the light.
            relative_movement: How far the ports' amplitudes still move, over the most allowed.
        """
        # Compare the run's last two quarters, to find the time in which the amplitude falls by e.
        quarter = len(self._energies) // 4
        earlier_energy = np.mean(self._energies[-2 * quarter : -quarter])
        later_energy = np.mean(self._energies[-quarter:])
        quarter_periods = quarter * self._clock.interval_nm / self._clock.period_nm
        energy_ratio = max(float(earlier_energy / later_energy), 1.001)
        lifetime_periods = 2 * quarter_periods / math.log(energy_ratio)

        relative_remainder = self._remaining_amplitude() / self._accuracy.remaining_amplitude
        excess = max(relative_movement, relative_remainder)
        needed_periods = waited_periods + lifetime_periods * math.log(excess)
        # Light that is merely on a long way has not yet left for the most part.
        is_trapped = later_energy < 0.1 * self._peak_energy
        is_hopeless = is_trapped and needed_periods > 3 * self._max_periods
        if waited_periods > self._max_periods or is_hopeless:
            # The longest-lived light shows last, so the estimate is a low one.
            ample_periods = 5 * max(needed_periods, self._max_periods)
            to_one_digit = float(f"{ample_periods:.1g}")
            quality_factor = math.pi * lifetime_periods
            raise SolverError(
                f"the 3D fields have not settled after {waited_periods:,.0f} periods of the light: "
                f"the design holds a resonance with a Q of about {quality_factor:.1g}, or a long "
                f"delay. To wait for it, raise max_periods from {self._max_periods} to about "
                f"{to_one_digit:.0f}."
            )
