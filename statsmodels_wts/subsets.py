"""The submodels of a formula."""

from collections.abc import Sequence

from statsmodels.tools.sm_exceptions import SpecificationWarning

from ._input.formula.expression import names_in
from ._input.formula.read import parse
from ._input.messages import suggestion, warn

MOST_SUBSETS = 4096


def all_subsets(formula: str, keep: str | Sequence[str] = ()) -> list[str]:
    """List the formulas that leave out some terms, each keeping the main effects of its interactions.

    Parameters
    ----------
    formula : str
        The largest model.
    keep : str or list of str
        Terms that every formula has. A variable's name stands for its main effects, as "trt" for "C(trt)".

    Returns
    -------
    list of str
        From the smallest model to the largest; ``"y ~ 1"`` is among them unless terms are kept.

    Examples
    --------
    >>> from statsmodels_wts import all_subsets
    >>> all_subsets("y ~ trt * time", keep="trt")
    ['y ~ trt', 'y ~ trt + time', 'y ~ trt + time + trt:time']
    """
    response, parsed, cautions = parse(formula)
    for caution in cautions:
        warn(caution, SpecificationWarning)
    terms = [term for term in parsed if term]
    parts = [frozenset(term) for term in terms]
    kept = {i for name in ([keep] if isinstance(keep, str) else keep or ()) for i in _named_terms(name, terms)}
    subsets: list[frozenset[int]] = [frozenset()]
    for i in sorted(range(len(terms)), key=lambda i: len(parts[i])):
        needs = {j for j in range(len(terms)) if parts[j] < parts[i]}
        larger = [subset | {i} for subset in subsets if needs <= subset]
        subsets = larger if any(parts[i] <= parts[j] for j in kept) else subsets + larger
        if len(subsets) > MOST_SUBSETS:
            raise ValueError(f"The formula has more than {MOST_SUBSETS:,} subsets. Name more of its terms in keep.")
    ordered = sorted((sorted(subset) for subset in subsets), key=lambda subset: (len(subset), subset))
    return [f"{response} ~ " + (" + ".join(":".join(terms[i]) for i in subset) or "1") for subset in ordered]


def _named_terms(name: str, terms: list[tuple[str, ...]]) -> list[int]:
    """Return the numbers of the terms that `name` spells out, or else of the main effects of that variable."""
    main = [i for i, term in enumerate(terms) if len(term) == 1 and name in names_in(term[0]).values]
    if main and not name.isidentifier():  # a column such as "pain score" cannot be read as a formula
        return main
    wanted = {frozenset(term) for term in parse(f"y ~ {name}")[1] if term}
    found = [i for i, term in enumerate(terms) if frozenset(term) in wanted]
    if len(found) < len(wanted):
        found = main
    if not found:
        raise ValueError(f"keep names {name!r}, which is not a term. {suggestion(name, map(':'.join, terms))}")
    return found
