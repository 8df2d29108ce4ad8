from threadpoolctl import threadpool_info, threadpool_limits

from estimators.blas import single_threaded_blas


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_limit_holds_until_the_last_user_leaves_in_whatever_order():
    first, second = single_threaded_blas(), single_threaded_blas()
    with single_threaded_blas():
        pass  # loads scipy's BLAS, so that the limit below covers it
    with threadpool_limits(2):
        before = blas_threads()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = blas_threads()
        second.__exit__(None, None, None)
        assert during <= {1}
        assert blas_threads() == before
