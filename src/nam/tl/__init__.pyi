from ._annotate import annotate as annotate
from ._differential_expression import differential_expression as differential_expression
from ._enrich import enrich as enrich
from ._fit import fit as fit
from ._markers import markers as markers
from ._pseudobulk import pseudobulk as pseudobulk
from ._recut import recut as recut
