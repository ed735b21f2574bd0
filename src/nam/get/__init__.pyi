from ._composition import composition as composition
from ._donors import donors as donors
from ._genes import annotation as annotation
from ._genes import differential_expression as differential_expression
from ._genes import enrichment as enrichment
from ._genes import markers as markers
