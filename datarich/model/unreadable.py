"""The model of a stored result, where today's reader refuses its text."""

import json
from collections.abc import Mapping, Sequence
from typing import NoReturn

from datarich.errors import FitError
from datarich.model.model import Model


class UnreadableModel(Model):
    """Has the model's name, text and the names that were stored, and refuses everything else.

    document : the model's JSON
    refusal : the message with which it refuses
    """

    def __init__(
        self, document: str, refusal: str, variables: Sequence[str], shocks: Sequence[str]
    ) -> None:
        stored = json.loads(document)
        self.__dict__.update(name=stored["name"], text=stored["text"])
        self._document, self._refusal = document, refusal
        self._variables, self._shocks = tuple(variables), tuple(shocks)

    @property
    def variables(self) -> tuple[str, ...]:
        return self._variables

    @property
    def shocks(self) -> tuple[str, ...]:
        return self._shocks

    @property
    def long_names(self) -> Mapping[str, str]:
        return {name: name for name in (*self._variables, *self._shocks)}

    def to_json(self) -> str:
        return self._document

    @property
    def _description(self) -> NoReturn:
        raise FitError(self._refusal)

    @property
    def _origin(self) -> NoReturn:
        raise FitError(self._refusal)
