"""Lets a function that calls back be driven from outside, one question at a time.

The simulator calls a policy, whereas a Gymnasium agent calls `step`. So the simulator runs in a thread of its own, and
waits there for the answer to each question. The two sides never run at once, which keeps a run repeatable.
"""

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Generic, TypeVar

Question = TypeVar("Question")


class _Closed(BaseException):
    """Unwinds a function whose answers will not come."""


class Turns(Generic[Question]):
    """A function under way in another thread, which asks questions whose answers are numbers."""

    def __init__(self, work: Callable[[Callable[[Question], int]], None]) -> None:
        """Starts `work`, and gives it the function with which it asks."""
        self._questions: SimpleQueue[Question | BaseException | None] = SimpleQueue()
        self._answers: SimpleQueue[int | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, args=[work], daemon=True)
        self._thread.start()

    def next_question(self) -> Question | None:
        """Waits for the next question, and returns None once the work is done. What the work raises is raised here."""
        question = self._questions.get()
        if isinstance(question, BaseException):
            raise question
        return question

    def answer(self, answer: int) -> None:
        self._answers.put(answer)

    def close(self) -> None:
        """Ends the work where it waits."""
        self._answers.put(None)
        self._thread.join()

    def _run(self, work: Callable[[Callable[[Question], int]], None]) -> None:
        try:
            work(self._ask)
            self._questions.put(None)
        except BaseException as error:
            self._questions.put(error)

    def _ask(self, question: Question) -> int:
        self._questions.put(question)
        answer = self._answers.get()
        if answer is None:
            raise _Closed
        return answer
