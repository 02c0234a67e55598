"""The questions about the calendar, such as "is it the weekend?", that the trees' gates may ask."""

from functools import cache

import numpy as np

from softbct._base.typing import Floats, Integers
from softbct._ext.smoothing import best_questions
from softbct._recipe.clock import DAY, HOUR, N_CELLS, Clock, Question, in_words

MOST_QUESTIONS = 3
QUESTION_MARGIN = 6.0
"""The log likelihood that a question must gain, as a model of the shocks' size."""


def find_questions(shocks: Floats, times: Integers, clock: Clock) -> list[Question]:
    """The questions about the calendar that best tell large shocks from small ones."""
    step = clock.step
    if step > DAY:
        return []
    key = "hour of the week" if step <= HOUR else "weekday"
    options, answers = _options(key)
    cells = clock.cells(key)[times]
    return [
        options[i] for i in best_questions(shocks, cells, answers, MOST_QUESTIONS, QUESTION_MARGIN)
    ]


@cache
def _options(key: str) -> tuple[list[Question], Floats]:
    """The questions that a cell of this key can answer, and their answers for each cell."""
    cells, options = np.arange(N_CELLS[key]), []
    own_cells = {"weekday": cells}
    if key == "hour of the week":
        own_cells = {"weekday": cells // 24, "hour": cells % 24}
        options += [_question("hour", list(range(hour))) for hour in range(1, 24)]
    options += [_question("weekday", days) for days in (*([day] for day in range(7)), [5, 6])]
    return options, np.array([each.chances[own_cells[each.key]] for each in options])


def _question(key: str, yes: list[int]) -> Question:
    return Question(key, 0, np.isin(range(N_CELLS[key]), yes).astype(float), in_words(key, yes))
