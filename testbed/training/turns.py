"""Lets a function that calls back be driven from outside, one question at a time. It runs in a thread of its own."""

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any


class _Dropped(BaseException):
    """Unwinds a function whose answers will not come."""


def _drive(
    work: Callable[[Callable[[Any], Any]], None], questions: SimpleQueue[Any], answers: SimpleQueue[Any]
) -> None:
    def ask(question: Any) -> Any:
        questions.put(question)
        if (answer := answers.get()) is _Dropped:
            raise _Dropped
        return answer

    try:
        work(ask)
        questions.put(None)
    except BaseException as error:
        questions.put(error)


class Turns:
    """The two sides never run at once."""

    def __init__(self, work: Callable[[Callable[[Any], Any]], None]) -> None:
        """`work` is given the function with which it asks."""
        self._questions, self._answers = SimpleQueue[Any](), SimpleQueue[Any]()
        self._thread = threading.Thread(target=_drive, args=[work, self._questions, self._answers], daemon=True)
        self._thread.start()

    def question(self) -> Any:
        """The next one, or None once the work is done. What the work raises is raised here."""
        if isinstance(question := self._questions.get(), BaseException):
            raise question
        return question

    def answer(self, answer: Any) -> None:
        self._answers.put(answer)

    def close(self) -> None:
        self._answers.put(_Dropped)
        self._thread.join()
