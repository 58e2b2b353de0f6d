import pytest

from parkpermit.experiments import plugins
from parkpermit.models.equity import MEASURES


@pytest.fixture(autouse=True)
def no_plugin_outlives_its_test():
    measures = dict(MEASURES)
    yield
    plugins.activate(())
    MEASURES.clear()
    MEASURES.update(measures)
