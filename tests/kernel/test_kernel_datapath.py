from tests.e2e.support import require_lab
from tests.kernel.guest import KERNEL, run_in_guest


def test_the_short_cases_pass_on_the_kernel_datapath():
    """`make test-kernel` runs all of them."""
    require_lab(KERNEL)
    assert run_in_guest("-k", "short") == 0
