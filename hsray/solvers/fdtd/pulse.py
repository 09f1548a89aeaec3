"""Short waveforms that have a wanted spectrum at each wavelength, and their Fourier sums."""

import math

import numpy as np

# Half of a pulse's length, in standard deviations of its envelope.
_HALF_LENGTH_SIGMAS = 4.5
# The envelope's spectrum has this standard deviation, as a share of the middle frequency.
_BANDWIDTH = 1 / 6
# The most by which a waveform may miss its spectrum, as a share of that spectrum's peak.
_LARGEST_MISFIT = 1e-4
# Wavelengths that lie close and want very different amplitudes need a longer pulse, or a strong one
# whose energy lies outside the band, and takes as long to die away. This limits its strength.
_LARGEST_GAIN = 30
# A strong pulse is also wide enough to reach the samples' aliases, by at most this amplitude.
_LARGEST_ALIAS = 5e-4
# A pulse that breaks one of these limits is made longer by this factor, until it has these periods.
_LENGTHENING = 1.5
_LONGEST_PERIODS = 400


class Clock:
    """The frequencies of one band, the times at which its fields are sampled, and its pulses.

    Times are the distance that light goes in a vacuum, in nm.

    Args:
        wavelengths_nm: The wavelengths in a vacuum at which the pulse is read, (wavelengths,).
        step_nm: The time step.

    Attributes:
        step_nm: The time step.
        wavenumbers: k0 at each wavelength, in 1 / nm.
        frequencies: omega = (2 / dt) arcsin(k0 dt / 2) at each wavelength, in 1 / nm. At these the
            leapfrog's difference in time is exactly i k0, so it adds no error.
        middle_frequency: The mean of the lowest and the highest frequency.
        period_nm: The period of the middle frequency.
        steps_per_sample: The number of steps between two samples. It is so small that no frequency
            in a pulse is an alias of a wanted one.
        interval_nm: The time between two samples.
        envelope_spectrum: The size of a pulse's spectrum at each wavelength, over that in the
            middle.
    """

    def __init__(self, wavelengths_nm: np.ndarray, step_nm: float) -> None:
        self.step_nm = step_nm
        self.wavenumbers = 2 * np.pi / wavelengths_nm
        self.frequencies = 2 / step_nm * np.arcsin(self.wavenumbers * step_nm / 2)
        self.middle_frequency = (self.frequencies.max() + self.frequencies.min()) / 2
        self.period_nm = 2 * math.pi / self.middle_frequency

        highest_in_pulse = self.frequencies.max() + 3 * _BANDWIDTH * self.middle_frequency
        self.steps_per_sample = int(math.pi / highest_in_pulse / step_nm)
        self.interval_nm = self.steps_per_sample * step_nm

        detunings = self.frequencies - self.middle_frequency
        deviation = _BANDWIDTH * self.middle_frequency
        self.envelope_spectrum = np.exp(-0.5 * (detunings / deviation) ** 2)

    def fourier_matrix(self, times_nm: np.ndarray, interval_nm: float) -> np.ndarray:
        """Return the matrix that takes samples to their Fourier integrals, exp(-i omega t) dt.

        Args:
            times_nm: The times t of the samples, (samples,).
            interval_nm: The time dt between two of them.

        Returns:
            A complex matrix, (wavelengths, samples), in nm.
        """
        return np.exp(-1j * np.outer(self.frequencies, times_nm)) * interval_nm

    def waveforms(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return short, real waveforms that have the wanted spectra, up to a known factor.

        Among the waveforms with no constant part, they have the least norm relative to their
        envelope.

        Args:
            spectra: The complex amplitude that each wave should have, (wavelengths, waves).

        Returns:
            The waveforms, (steps, waves), and the envelope's complex factor at each wavelength,
            (wavelengths,). The waveforms' Fourier integrals are `spectra` times that factor.
        """
        sigma_nm = 1 / (_BANDWIDTH * self.middle_frequency)
        alias_frequencies = math.tau / self.interval_nm - self.frequencies
        while True:
            steps = math.ceil(2 * _HALF_LENGTH_SIGMAS * sigma_nm / self.step_nm)
            # The current of a step flows in its middle.
            times_nm = (np.arange(steps) + 0.5) * self.step_nm
            # Close to the Gaussian, but with smooth ends. A kink would excite waves too short for
            # the outer cells, which never leave.
            envelope = np.sin(np.pi * times_nm / (steps * self.step_nm)) ** 8
            root_envelope = np.sqrt(envelope)
            factors = self.envelope_spectrum * np.exp(-1j * self.frequencies * times_nm.mean())

            # Solve for the waveforms over the envelope's root. The equations ask for the real and
            # the imaginary part at each wavelength, and for no constant part.
            fourier = self.fourier_matrix(times_nm, self.step_nm) * root_envelope
            matrix = np.vstack([fourier.real, fourier.imag, root_envelope * self.step_nm])
            scaled = factors[:, None] * spectra
            wanted = np.vstack([scaled.real, scaled.imag, np.zeros(spectra.shape[1])])
            solution = np.linalg.lstsq(matrix, wanted, rcond=1e-7)[0]
            waveforms = root_envelope[:, None] * solution

            peak = np.linalg.norm(wanted, axis=1).max()
            is_met = abs(matrix @ solution - wanted).max() < _LARGEST_MISFIT * peak
            is_mild = np.linalg.norm(waveforms, axis=1).max() * sigma_nm < _LARGEST_GAIN * peak
            alias_phases = np.exp(-1j * np.outer(alias_frequencies, times_nm))
            at_aliases = alias_phases @ waveforms * self.step_nm
            is_narrow = np.linalg.norm(at_aliases, axis=1).max() < _LARGEST_ALIAS * peak
            is_good = is_met and is_mild and is_narrow
            is_longest = times_nm[-1] > _LONGEST_PERIODS * self.period_nm
            if is_good or is_longest:
                return waveforms, factors
            sigma_nm *= _LENGTHENING
