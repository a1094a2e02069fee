"""A regression before its selection, and the model to test after it."""

from collections.abc import Callable
from dataclasses import dataclass

from sklearn_si._typing import Floats
from sklearn_si.data._design import Design
from sklearn_si.data._encoding import Encoding
from sklearn_si.data._response import Response
from sklearn_si.models._noise import noise_level
from sklearn_si.models._selected_model import LeastSquares, SelectedModel, line_responses
from sklearn_si.models._specification import Specification
from sklearn_si.selection._rule import Lines
from sklearn_si.selection.stepwise._forward import ForwardPath


@dataclass(frozen=True)
class Selection:
    """What a rule selected among the columns of ``matrix``, from the response that it saw.

    ``path`` is the fit of that response on the selected blocks. ``lines`` returns the rule's test
    lines in the span of any responses. ``model_lines`` is a faster way, where there is one, to
    those in the span of `line_responses`. ``residual_use`` is as in `SelectedModel`.
    """

    encoding: Encoding
    matrix: Floats
    design: Design
    path: ForwardPath
    lines: Callable[[Floats], Lines]
    model_lines: Callable[[], Lines] | None = None
    residual_use: str = ""
    notes: tuple[str, ...] = ()
    refitted: bool = False  # The lines can only say what is selected at a point.
    capped: bool = False  # It was max_features that stopped the selection.


class Regression:
    """All that is settled before selecting: the noise, and the response that the rule will see.

    ``design`` spans every column that any step looks at.
    """

    def __init__(self, design: Design, response: Response, specification: Specification) -> None:
        self.noise = noise_level(specification.sigma, design, response)
        self.seen, self.specification = response, specification
        self.seed: int | None = None

    def model(self, selection: Selection) -> SelectedModel:
        """Return all that ``test`` needs."""
        if selection.model_lines is None:
            lines = selection.lines(line_responses(self.seen, selection.path))
        else:
            lines = selection.model_lines()
        return SelectedModel(
            selection.encoding,
            LeastSquares.from_path(selection.design, selection.path),
            self.noise,
            lines,
            selection.residual_use,
            selection.notes,
            specification=self.specification,
        )
