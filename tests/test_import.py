import subprocess
import sys

import pytest

import nam


def modules_after(statement):
    code = f"import sys; {statement}; print(*sys.modules)"
    return set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split())


def test_import_is_light():
    assert not modules_after("import nam") & {"anndata", "dask", "matplotlib", "numba", "pandas", "scanpy", "sklearn"}


@pytest.mark.parametrize("namespace", [name for name in nam.__all__ if name != "report"])
def test_every_public_name_is_documented(namespace):
    module = getattr(nam, namespace)
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []
