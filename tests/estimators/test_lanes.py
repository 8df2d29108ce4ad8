import numpy as np
import pytest

from estimators.lanes import (
    WIDTH,
    add_log,
    lane_array,
    lane_kernel,
    log,
    replaced,
    shifted,
    spread,
    sqrt,
    view,
)


@lane_kernel
def compute(numbers, results):
    given, out = view(numbers), view(results)
    x, y = given[1, 2], given[0, 1]
    out[0] = (x * y + 0.1) / (3 - y) - 2 / sqrt(x)
    out[1] = replaced(shifted(x), 2, y[5])
    out[2] += spread(7)


@lane_kernel
def sum_logs(factors, result):
    given, total, product = view(factors), spread(0), spread(1)
    for i in range(len(factors)):
        total, product = add_log(total, product, given[i])
    view(result)[0] = total + log(product)


def summed_logs(factors):
    result = np.empty((1, WIDTH))
    sum_logs(factors, result)
    return result[0]


def test_each_lane_has_the_bits_of_the_scalar_result():
    numbers, results = np.random.default_rng(0).random((2, 3, WIDTH)), np.ones((3, WIDTH))
    compute(numbers, results)
    x, y = numbers[1, 2], numbers[0, 1]
    assert results[0].tolist() == ((x * y + 0.1) / (3 - y) - 2 / np.sqrt(x)).tolist()
    assert results[1].tolist() == [0, x[0], y[5], *x[2:-1]]
    assert results[2].tolist() == [8] * WIDTH


def test_logs_are_summed_past_the_range_of_a_product_and_no_lane_disturbs_another():
    rng = np.random.default_rng(1)
    factors = rng.lognormal(np.linspace(-9, 9, WIDTH), 1, (500, WIDTH))
    sums = summed_logs(factors)
    assert sums == pytest.approx(np.log(factors).sum(axis=0), rel=1e-13)
    factors[[3, 4], 0], factors[:, 1] = -1.0, 1e-50
    disturbed = summed_logs(factors)
    assert np.isnan(disturbed[0])
    assert disturbed[2:].tolist() == sums[2:].tolist()


def test_a_lane_array_is_zeros_from_the_start_of_a_cache_line():
    for array in [lane_array(rows, 3) for rows in range(1, 20)]:
        assert array.shape[1:] == (3, WIDTH) and array.flags.c_contiguous
        assert array.ctypes.data % 64 == 0 and not array.any()
