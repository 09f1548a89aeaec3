"""The direction normal to a pattern's nearest edge, which the vector formulation needs."""

import torch

from hsray.solvers.rcwa.grating import Grating

# The standard deviation of the blur before and after the slopes are squared, over the period of
# the highest kept order.
_BLUR_PER_SHORTEST_PERIOD = 0.15
# Where the squared slope is below this share of its mean, no nearby edge sets the direction.
_FAINT_EDGE = 0.02
# Added to xx and to yy, so that a uniform pattern gets the same 1/2 in both, and not 0 / 0.
_LEAST_SQUARED_SLOPE = 1e-24
# Keeps the shortest period finite where only the zeroth order is kept.
_LEAST_FREQUENCY_PER_NM = 1e-9


def normal_projector(pattern: torch.Tensor, grating: Grating) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the projector N onto the nearest edge's normal, at each pixel.

    N is the structure tensor J, scaled to a trace of 1:

        J = blur(v v.T),    v = blur(gradient of the pattern),    N = J / trace(J).

    That is smooth in space and in the pattern, and needs no choice of sign for the normal.

    Args:
        pattern: The permittivity of each pixel, real or complex, shaped (x, y).
        grating: Its period and its kept orders set the width of the blur.

    Returns:
        The entries xx and xy of N, each real, shaped (x, y) and differentiable by the pattern.
        The entry yy is 1 - xx.
    """
    pixel_nm = grating.periods_nm / pattern.shape
    blur_spectrum = _blur_spectrum(pattern, grating)

    def blurred(*planes: torch.Tensor) -> torch.Tensor:
        spectra = torch.fft.rfft2(torch.stack(planes))
        return torch.fft.irfft2(spectra * blur_spectrum, pattern.shape)

    # An edge in the absorption counts as one in the real part does.
    if pattern.is_complex():
        parts = torch.stack([pattern.real, pattern.imag])
    else:
        parts = pattern[None]
    slopes = []
    for axis in (0, 1):
        central_difference = parts.roll(-1, dims=axis + 1) - parts.roll(1, dims=axis + 1)
        slopes.append(central_difference * (pixel_nm[0] / pixel_nm[axis]))
    slope_x, slope_y = blurred(*slopes)

    xx, xy, yy = blurred(
        (slope_x**2).sum(dim=0), (slope_x * slope_y).sum(dim=0), (slope_y**2).sum(dim=0)
    )
    # Far from any edge, the whole pattern's tensor takes over: stripes keep one normal throughout.
    xx = xx + _FAINT_EDGE * xx.mean()
    xy = xy + _FAINT_EDGE * xy.mean()
    yy = yy + _FAINT_EDGE * yy.mean()
    trace = xx + yy + 2 * _LEAST_SQUARED_SLOPE
    return (xx + _LEAST_SQUARED_SLOPE) / trace, xy / trace


def _blur_spectrum(pattern: torch.Tensor, grating: Grating) -> torch.Tensor:
    """Return the spectrum of the periodic Gaussian blur, laid out as `rfft2` lays a pattern's."""
    pixels_nm = grating.periods_nm / pattern.shape
    highest_frequencies_per_nm = grating.orders.max(axis=0) / grating.periods_nm
    shortest_period_nm = 1 / highest_frequencies_per_nm.max(initial=_LEAST_FREQUENCY_PER_NM)

    spectra = []
    for count, pixel_nm in zip(pattern.shape, pixels_nm, strict=True):
        sigma_px = _BLUR_PER_SHORTEST_PERIOD * min(count, shortest_period_nm / pixel_nm)
        # 0, 1, 2, ..., -2, -1: each pixel's distance from the first, the short way round.
        distance_px = torch.fft.fftfreq(
            count, 1 / count, dtype=torch.float64, device=pattern.device
        )
        exponent = -((distance_px / sigma_px) ** 2) / 2
        gaussian = exponent.softmax(dim=0)
        spectra.append(torch.fft.fft(gaussian).real)
    along_x, along_y = spectra
    return torch.outer(along_x, along_y[: pattern.shape[1] // 2 + 1])
