"""The kernels whose cost is the cube of a matrix's side. They work in place, without gradients.

In single precision on one thread they run on SciPy's BLAS: on AMD's processors, torch's MKL takes
up to half as long again. In double precision the two are level. On more threads their pools fight
over the cores, and a step takes up to three times as long as by torch alone.
"""

import torch
from scipy.linalg import get_blas_funcs, get_lapack_funcs


def add_product(total: torch.Tensor, a: torch.Tensor, b: torch.Tensor, beta: int = 1) -> None:
    """Set total = beta * total + a @ b.

    Args:
        total: Shaped (rows, columns). It is overwritten.
        a: Shaped (rows, inner), and of the same dtype.
        b: Shaped (inner, columns), and of the same dtype.
        beta: 1 adds to `total`. 0 ignores what it holds, so it need not be initialized.
    """
    uses_scipy = _suits_scipy(total) and total.is_contiguous() and a.numel() > 0
    if not uses_scipy:
        total.addmm_(a, b, beta=beta)
        return
    # BLAS takes a row-major matrix for its transpose, so it is asked for total.T = b.T @ a.T.
    result = total.numpy().T
    gemm = get_blas_funcs("gemm", (result,))
    gemm(alpha=1, a=b.numpy().T, b=a.numpy().T, beta=beta, c=result, overwrite_c=True)


def product(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """Return a @ b as a new matrix, by the kernel that `add_product` chooses."""
    result = a.new_empty(len(a), b.shape[1])
    add_product(result, a, b, beta=0)
    return result


def factor(matrix: torch.Tensor) -> torch.Tensor:
    """Overwrite a matrix with its LU factors, as LAPACK packs them.

    Args:
        matrix: Square and column-major.

    Returns:
        The pivots, shaped (side,). They count rows from 1.
    """
    if _suits_scipy(matrix):
        getrf = get_lapack_funcs("getrf", (matrix.numpy(),))
        _, pivots_from_zero, _ = getrf(matrix.numpy(), overwrite_a=True)
        return torch.from_numpy(pivots_from_zero + 1)
    pivots = matrix.new_empty(len(matrix), dtype=torch.int32)
    status = matrix.new_empty((), dtype=torch.int32)
    torch.linalg.lu_factor_ex(matrix, out=(matrix, pivots, status))
    return pivots


def divide(matrix: torch.Tensor, lu: torch.Tensor, upper: bool) -> None:
    """Overwrite a matrix with itself times the inverse of a triangular factor.

    Args:
        matrix: Column-major, with as many columns as `lu`.
        lu: The packed factors that `factor` leaves.
        upper: Whether to divide by U, or by L, whose diagonal is 1.
    """
    is_lower = not upper
    if _suits_scipy(lu):
        trsm = get_blas_funcs("trsm", (lu.numpy(),))
        # side=1 divides from the right, and `diag` says that the diagonal is 1.
        trsm(
            alpha=1,
            a=lu.numpy(),
            b=matrix.numpy(),
            side=1,
            lower=is_lower,
            diag=is_lower,
            overwrite_b=True,
        )
    else:
        torch.linalg.solve_triangular(
            lu, matrix, upper=upper, left=False, unitriangular=is_lower, out=matrix
        )


def _suits_scipy(matrix: torch.Tensor) -> bool:
    is_single = matrix.dtype in (torch.float32, torch.complex64)
    return is_single and matrix.is_cpu and torch.get_num_threads() == 1
