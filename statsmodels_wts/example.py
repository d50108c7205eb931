"""The arthritis trial, from the data to an answer. Run it with ``python -m statsmodels_wts.example``."""

import textwrap

from . import datasets, ordinal_wts

TRIAL = (
    "Does auranofin help in rheumatoid arthritis? In a randomised trial (Bombardier et al. 1986), {patients} patients "
    "took placebo (trt 1) or auranofin (trt 2). At months 1, 3 and 5 they rated their condition (y) from 1 to 5, where "
    "higher is better. A proportional odds model lets the effect differ by month, and adjusts for the baseline "
    "rating and for age."
)
ANSWER = (
    "At month 5, the treatment's odds ratio is {odds.estimate:.2f} (95% interval {odds.ci_lower:.2f} to "
    "{odds.ci_upper:.2f}): auranofin multiplies the odds of a better rating by that much. Under this model, it raises "
    "the share of responders, who give a rating of 4 or 5, by {gain.estimate:.1f} percentage points "
    "({gain.ci_lower:.1f} to {gain.ci_upper:.1f}), on average over the trial's patients."
)


def main() -> None:
    """Print the question, the fit and the answer."""
    data = datasets.load_arthritis()
    patients = data.drop_duplicates("id")
    results = ordinal_wts("y ~ C(trt) * C(time) + C(baseline) + age", "id", data, time="time").fit()
    odds = results.contrast("trt", at={"time": 5})
    gain = results.contrast("trt", at={"time": 5}, scale="difference", at_least=4, data=patients)
    answer = ANSWER.format(odds=odds.summary_frame().iloc[0], gain=100 * gain.summary_frame().iloc[0])
    trial = TRIAL.format(patients=len(patients))
    print(textwrap.fill(trial, 78), results.summary(), textwrap.fill(answer, 78), sep="\n\n")


if __name__ == "__main__":
    main()
