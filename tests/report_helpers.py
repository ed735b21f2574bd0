"""Read a report without a browser."""

import io
import json
import re

import pandas as pd
from plotly.offline import get_plotlyjs


def own_text(path):
    """The page without the plotting library."""
    return path.read_text(encoding="utf-8").replace(get_plotlyjs(), "")


def embedded(path, name):
    return json.loads(re.search(f'<script type="application/json" id="{name}">(.*?)</script>', own_text(path))[1])


def download(path, table):
    return pd.read_csv(io.StringIO(embedded(path, "downloads")[table]), dtype={"donor": str, "gc": str, "oc": str})
