"""The cubic kernels, in place and without gradients.

In single precision on one thread they run on SciPy's BLAS: on AMD's processors, torch's MKL takes
up to half as long again. In double precision the two are level. On more threads their pools fight
over the cores, and a step takes up to three times as long as by torch alone.
"""

import torch
from scipy.linalg import get_blas_funcs, get_lapack_funcs


def add_product(total: torch.Tensor, a: torch.Tensor, b: torch.Tensor, kept: int = 1) -> None:
    """total = kept * total + a @ b."""
    if not (_suits_scipy(total) and total.is_contiguous() and a.numel()):
        total.addmm_(a, b, beta=kept)
        return
    # BLAS takes a row-major matrix for its transpose.
    first, second, result = (matrix.numpy().T for matrix in (b, a, total))
    get_blas_funcs("gemm", (result,))(1, first, second, kept, result, overwrite_c=True)


def product(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    add_product(result := a.new_empty(len(a), b.shape[1]), a, b, kept=0)
    return result


def factor(columns: torch.Tensor) -> torch.Tensor:
    """Overwrites a column-major matrix with L and U. Returns the pivots, counted from 1."""
    if _suits_scipy(columns):
        getrf = get_lapack_funcs("getrf", (columns.numpy(),))
        return torch.from_numpy(getrf(columns.numpy(), overwrite_a=True)[1] + 1)
    pivots, failure = (columns.new_empty(size, dtype=torch.int32) for size in (len(columns), ()))
    torch.linalg.lu_factor_ex(columns, out=(columns, pivots, failure))
    return pivots


def divide(columns: torch.Tensor, lu: torch.Tensor, upper: bool) -> None:
    """Overwrites a column-major matrix with itself times the inverse of U, or of L."""
    if _suits_scipy(lu):
        trsm = get_blas_funcs("trsm", (lu.numpy(),))
        trsm(1, lu.numpy(), columns.numpy(), 1, not upper, diag=not upper, overwrite_b=True)
    else:
        torch.linalg.solve_triangular(
            lu, columns, upper=upper, left=False, unitriangular=not upper, out=columns
        )


def _suits_scipy(matrix: torch.Tensor) -> bool:
    is_single = matrix.dtype in (torch.float32, torch.complex64)
    return is_single and matrix.is_cpu and torch.get_num_threads() == 1
