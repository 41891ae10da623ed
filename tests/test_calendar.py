import numpy as np
from oracles import TURN

import jaxnnts as nnts


def test_month_edges():
    assert np.diff(nnts.month_edges(365)).round(9).tolist()[:3] == [31, 28, 31]
    assert np.diff(nnts.month_edges(366, leap=True)).round(9)[1] == 29
    assert nnts.month_edges()[-1] == TURN
