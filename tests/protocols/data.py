"""The simulated data of the three protocols. RandomState's stream is frozen."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.support.drug_study import drug_study


def registry(n=900):
    """Anticoagulation and stroke, with death competing. A cataract is a negative control."""
    rng = np.random.RandomState(11)
    age, female = rng.normal(72, 9, n).round(2), rng.binomial(1, 0.45, n)
    creatinine, stage = rng.lognormal(4.4, 0.3, n).round(1), rng.choice(["I", "II", "III"], n)
    frailty = (age - 72) / 9 + np.log(creatinine / 80) + 0.4 * (stage == "III")
    drug = rng.binomial(1, expit(-0.6 + 0.4 * frailty - 0.3 * female))
    rates = 0.13 * np.exp(0.3 * frailty - 0.5 * drug), 0.06 * np.exp(0.5 * frailty)
    ends = np.array([rng.uniform(3, 8, n), *(rng.exponential(1 / rate) for rate in rates)])
    return pd.DataFrame({
        "age": age, "female": female, "stage": stage, "drug": drug,
        "creatinine": np.where(rng.uniform(size=n) < 0.04, -99, creatinine),
        "days": np.ceil(365.25 * ends.min(axis=0)), "cause": ends.argmin(axis=0),
        "earlier_cataract": rng.binomial(1, 0.08, n),
        "cataract": rng.binomial(1, expit(-0.7 + 0.3 * frailty)),
    })  # fmt: skip


def survey(n=700, imputations=3):
    """Exercise and blood pressure, with imputed incomes stacked as mice writes them."""
    rng = np.random.RandomState(12)
    psu, male = rng.randint(0, 60, n), rng.binomial(1, 0.5, n)
    # Everyone in one PSU is too young, so that it counts only if the whole design is kept.
    age = np.where(psu == 0, 15, rng.randint(14, 80, n))
    income = (rng.normal(3, 1, n) + psu % 3 / 4).round(3)
    active = rng.binomial(1, expit(0.3 * (income - 3) - 0.015 * (age - 45) + 0.3 * male - 0.3))
    pressure = 128 + 0.3 * (age - 45) - 1.5 * income - 4 * active + psu % 5 + rng.normal(0, 12, n)
    data = pd.DataFrame({
        ".id": np.arange(n) + 1, "stratum": psu // 4, "psu": psu % 4, "age": age, "male": male,
        "weight": rng.uniform(500, 2000, n).round(), "active": active,
        "pressure": pressure.round(), "income": np.where(rng.uniform(size=n) < 0.2, np.nan, income),
    })  # fmt: skip
    guesses = (pd.Series(income + rng.normal(0, 0.8, n)).round(3) for _ in range(imputations))
    copies = [data, *(data.fillna({"income": guess}) for guess in guesses)]
    return pd.concat(copy.assign(**{".imp": k}) for k, copy in enumerate(copies))


def write_data(folder):
    people, visits = drug_study(600, seed=13)
    tables = {"registry": registry(), "survey": survey(), "people": people, "visits": visits}
    for name, table in tables.items():
        table.round(6).to_csv(folder / f"{name}.csv", index=False)


if __name__ == "__main__":
    write_data(Path(sys.argv[1]))
