import json

import numpy as np
import pandas as pd


def test_offline_names_swapped_arms_whatever_the_order_of_the_grid(metahunt):
    grid = pd.DataFrame({"arm": ["usual", "new"] * 2, "day": [90, 90, 30, 30]})
    values = np.random.default_rng(0).normal([0.4, 0.2, 0.2, 0.1], 0.01, (7, 4))
    values[3] = values[3, [1, 0, 3, 2]]
    sites = pd.Index([f"s{site}" for site in range(7)], name="site")
    pd.DataFrame(values, sites).to_csv("F.csv")
    pd.DataFrame({"beds": range(7)}, sites).to_csv("W.csv")
    grid.to_csv("grid.csv", index=False)
    command = "offline W.csv F.csv --grid grid.csv --arm-column arm --time-column day"
    found = json.loads(metahunt(f"{command} --json").out)
    (doubt,) = found["fit"]["doubts"]
    assert doubt.startswith('The site "s3"')
    assert f'"new" against "usual" of {values[3, 1] - values[3, 0]:.3f} ' in doubt
    assert doubt in found["summary"][0]["found"]["warnings"]
    assert metahunt(command).err.count("mirror image") == 1
