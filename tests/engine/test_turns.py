"""A tilt that is eager for a rare turn still lets some paths take it late."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import in_lanes, seeded

from rarebench.engine.compiler.expression import cast
from rarebench.engine.turns import PATIENT_ODDS, patient_share, with_patience


def step(edge, height, waited, leisure):
    """The chances of the turn and of no turn, and the log odds that the latter adds."""
    patient = patient_share(waited, cast(0))
    (turn, stay), log_odds = with_patience([edge], [height, cast(1)], patient, leisure)
    return turn * edge, stay * (1 - edge), log_odds


@seeded
@given(st.floats(-12, -3), st.floats(0.01, 0.5), st.floats(1e-3, 0.05))
def test_the_wait_has_the_law_of_a_mixture_of_eager_and_patient_paths(log_edge, eager, leisure):
    edge = 10**log_edge
    height = eager / (1 - eager) * (1 - edge) / edge
    share, calm = PATIENT_ODDS / (1 + PATIENT_ODDS), edge + leisure
    waited, waiting = 0.0, 1.0
    for steps in range(1, 4):
        turn, stay, log_odds = in_lanes(step, *np.c_[[edge, height, waited, leisure]])[0]
        waited, waiting = waited + log_odds, waiting * stay
        assert turn + stay == pytest.approx(1)
        assert waiting == pytest.approx(
            (1 - share) * (1 - eager) ** steps + share * (1 - calm) ** steps
        )
