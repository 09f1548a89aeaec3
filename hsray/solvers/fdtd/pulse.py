"""Short waveforms that have a wanted spectrum at each wavelength, and their Fourier sums."""

import math

import numpy as np

_HALF_LENGTH_SIGMAS = 4.5
# The envelope's spectrum has this deviation, as a share of the middle frequency.
_BANDWIDTH = 1 / 6
# Wavelengths that lie close and want very different amplitudes need a longer pulse, or a strong one
# whose energy lies outside the band, and takes as long to die away.
_LARGEST_GAIN, _LENGTHENING = 30, 1.5
# A strong pulse is also wide enough to reach the samples' aliases, by at most this amplitude.
_LARGEST_ALIAS = 5e-4
_LONGEST_PERIODS = 400


class Clock:
    """Times are the distance that light goes in a vacuum, in nm."""

    def __init__(self, wavelengths_nm: np.ndarray, step_nm: float) -> None:
        self.step_nm = step_nm
        self.wavenumbers = 2 * np.pi / wavelengths_nm
        #: At these the leapfrog's difference in time is exactly i k0, so it adds no error.
        self.frequencies = 2 / step_nm * np.arcsin(self.wavenumbers * step_nm / 2)
        self.middle = (self.frequencies.max() + self.frequencies.min()) / 2
        self.period_nm = 2 * math.pi / self.middle
        #: Steps between samples. No frequency in a pulse is then an alias of a wanted one.
        self.stride = int(
            math.pi / (self.frequencies.max() + 3 * _BANDWIDTH * self.middle) / step_nm
        )
        self.interval_nm = self.stride * step_nm
        #: The size of a pulse's spectrum at each wavelength, over that in the middle.
        self.envelope_spectrum = np.exp(
            -0.5 * ((self.frequencies - self.middle) / (_BANDWIDTH * self.middle)) ** 2
        )

    def fourier(self, times_nm: np.ndarray, interval_nm: float) -> np.ndarray:
        """Takes samples at these times to their Fourier integrals: (wavelengths, samples)."""
        return np.exp(-1j * np.outer(self.frequencies, times_nm)) * interval_nm

    def waveforms(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Real waveforms (steps, waves) whose spectra are `spectra` (wavelengths, waves) times a
        factor for each wavelength, which is returned too.

        Among those with no constant part, they have the least norm relative to their envelope.
        """
        sigma_nm = 1 / (_BANDWIDTH * self.middle)
        aliases = math.tau / self.interval_nm - self.frequencies
        while True:
            steps = math.ceil(2 * _HALF_LENGTH_SIGMAS * sigma_nm / self.step_nm)
            # The current of a step flows in its middle.
            times_nm = (np.arange(steps) + 0.5) * self.step_nm
            # Close to the Gaussian, but with smooth ends. A kink would excite waves too short for
            # the outer cells, which never leave.
            envelope = np.sin(np.pi * times_nm / (steps * self.step_nm)) ** 8
            factors = self.envelope_spectrum * np.exp(-1j * self.frequencies * times_nm.mean())
            rows = self.fourier(times_nm, self.step_nm) * np.sqrt(envelope)
            matrix = np.vstack([rows.real, rows.imag, np.sqrt(envelope) * self.step_nm])
            wanted = factors[:, None] * spectra
            wanted = np.vstack([wanted.real, wanted.imag, np.zeros(spectra.shape[1])])
            weights = np.linalg.lstsq(matrix, wanted, rcond=1e-7)[0]
            waveforms = np.sqrt(envelope)[:, None] * weights
            size = np.linalg.norm(wanted, axis=1).max()
            is_met = abs(matrix @ weights - wanted).max() < 1e-4 * size
            is_mild = np.linalg.norm(waveforms, axis=1).max() * sigma_nm < _LARGEST_GAIN * size
            at_aliases = np.exp(-1j * np.outer(aliases, times_nm)) @ waveforms * self.step_nm
            is_narrow = np.linalg.norm(at_aliases, axis=1).max() < _LARGEST_ALIAS * size
            is_longest = times_nm[-1] > _LONGEST_PERIODS * self.period_nm
            if (is_met and is_mild and is_narrow) or is_longest:
                return waveforms, factors
            sigma_nm *= _LENGTHENING
