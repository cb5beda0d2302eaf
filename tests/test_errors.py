import pickle

import pytest

from lifegrid import InputError, LifegridWarning, RunError

WIDE, TALL = "cause " + "choice, " * 5000 + "advice", "cause\n" + "line\n" * 500 + "advice"


@pytest.mark.parametrize("text", [WIDE, TALL, f"cause {'x' * 10**6} advice"], ids=["wide", "tall", "word"])
@pytest.mark.parametrize(
    "kind", [InputError, RunError, LifegridWarning, lambda text: InputError(*[text] * 50)]
)
def test_a_message_fits_a_screen_and_keeps_its_cause_and_its_advice(kind, text):
    message = str(kind(text))
    assert len(message) <= 2000 and len(message.splitlines()) <= 24
    assert "cause" in message and message.endswith("advice")


def test_faults_that_do_not_fit_are_counted():
    error = pickle.loads(pickle.dumps(InputError(*(f"fault {k}" for k in range(40)))))
    lines = str(error).splitlines()
    assert (lines[0], lines[-2:]) == ("40 faults:", ["  - [18 lines left out]", "  - fault 39"])
    assert len(error.faults) == 40
