"""The figure of the README and of the manual's first page.

To redraw the README's copy: python docs/readme_figure.py docs/arthritis.png
"""

import sys

import matplotlib.pyplot as plt
import pandas as pd

from statsmodels_wts import datasets, ordinal_wts

data = datasets.load_arthritis()
data["arm"] = pd.Categorical.from_codes(data["trt"] - 1, ["placebo", "auranofin"])
results = ordinal_wts("y ~ arm * C(time) + C(baseline) + age", "id", data, time="time").fit()

figure, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3), width_ratios=[5, 4], layout="constrained")
results.get_prediction(which="mean", at={"arm": ["placebo", "auranofin"], "time": [1, 3, 5]}).plot(left)
results.contrast("arm", at={"time": [1, 3, 5]}).plot(right)
left.set(xlabel="Month", ylabel="Mean rating, from 1 to 5")
left.legend(left.lines, ["placebo", "auranofin"], loc="upper left", frameon=False)
right.set(xlabel="Month", ylabel="Odds ratio of a better rating")
right.set_title("", loc="left")

if sys.argv[1:]:
    figure.savefig(sys.argv[1], dpi=90)
