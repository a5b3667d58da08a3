"""Fit, and predict for a new hospital, with the Python client."""

import pandas as pd

from metahunt import Client

hospitals = pd.DataFrame({"setting": ["rural"], "beds": [150], "mean_age": [52]})

with Client() as client:  # reads METAHUNT_URL and METAHUNT_TOKEN
    fit = client.fit("recovery")
    result = client.predict("recovery", hospitals, alpha=0.2, functional="mean", fit=fit.id)

print(result.to_frame()[["estimate", "lower", "upper"]].to_string(index=False))
