"""Set the scene for the examples in docstrings."""

import anndata as ad
import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import nam

mpl.use("agg")


@pytest.fixture(autouse=True)
def _doctest_scene(request):
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    import matplotlib.pyplot as plt

    request.getfixturevalue("doctest_namespace").update(ad=ad, nam=nam, np=np, pd=pd)
    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    plt.close("all")
