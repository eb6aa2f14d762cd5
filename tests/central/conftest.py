from functools import partial

import pytest
from central_site import Site


@pytest.fixture(params=[False, True], ids=["balanced", "zones"])
def site_of(request):
    """`Site`, with each assessor in turn."""
    return partial(Site, zoned=request.param)
