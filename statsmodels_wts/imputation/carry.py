"""Filling in the visits after a final state, such as death."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._input import options
from .._input.columns import column, is_missing
from .._input.from_frame import read_roles
from .._input.messages import Notes, listing, warn
from .._input.roles import is_name
from .._input.sampling.added_rows import Extended, add_rows, is_constant
from .._input.sampling.schedule import Schedule
from .._input.spec import ModelSpec
from .checks import with_nullable_response


@options.takes_data_second
@options.checks_keywords
def carry_forward(response: str, groups: Any, data: Any, *, time: Any, final: Any) -> pd.DataFrame:
    """Fill in the later visits of the subjects who reached a final state, so that a fit describes them too.

    Parameters
    ----------
    response : str
        The column of the outcome.
    groups : str, list of str or array_like
        Each row's subject.
    data : DataFrame
        In long form. The visits after a final state need no rows. It is not changed.
    time : str or array_like
        Each row's planned visit: numbers, dates or an ordered Categorical that the subjects share.
    final : label or list
        The lowest category, the highest, or both. A subject who is seen in another category afterwards is refused.

    Returns
    -------
    DataFrame
        The input with those responses filled in, followed by a row for each such visit that had none. An added row has
        the columns that are constant within subjects or within visits, and is empty in the others.

    Examples
    --------
    >>> import pandas as pd
    >>> from statsmodels_wts import carry_forward
    >>> data = pd.DataFrame({"id": [1, 1, 1, 2], "week": [0, 4, 8, 0], "y": [3, 2, 2, 6]})
    >>> carry_forward("y", "id", data, time="week", final=6).query("id == 2")["y"].tolist()
    [6, 6, 6]
    """
    if not is_name(response):
        raise ValueError("carry_forward fills in a column, so response must be its name.")
    if final is None:
        raise ValueError("final is needed: the lowest category of the response, the highest, or a list of both.")
    roles = with_nullable_response(read_roles(data, ModelSpec(groups=groups, time=time))[1], response, data)
    schedule = Schedule.read(roles, column(roles.frame, response, "response"), None, final, Notes())
    schedule.note_rare_visits(Notes())
    schedule.responses.note_undeclared(final, schedule.end, Notes())
    whole = add_rows(roles, response, schedule, schedule.absent(after_final=True))
    if empty := [name for name, values in whole.frame.items() if _is_lost(values, whole)]:
        warn(
            f"{listing(empty)} is constant within subjects, but has gaps, and is empty at some visits after a final "
            "state. A fit that uses it would leave those out. Give all of a subject's rows the value.",
            ValueWarning,
        )
    return whole.frame


def _is_lost(values: pd.Series, whole: Extended) -> bool:
    """Tell whether a column repeats one value for each subject, and lacks it in some row that was carried forward."""
    present = ~is_missing(values) & (whole.group >= 0)
    counts = np.bincount(whole.group[present], minlength=whole.group.max() + 1)
    lacking = whole.carried & ~present & (counts[whole.group] > 0)
    is_flag = len(set(map(str, values[present]))) == 1  # such as "Y" or blank
    return bool(lacking.any() and counts.max() > 1 and not is_flag and is_constant(values, whole.group))
