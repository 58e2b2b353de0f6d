"""The figures of Yu, Gao, Song and Du (2025), doi:10.1016/j.tra.2025.104419 (CC BY 4.0), as printed."""

import pandas as pd

REPLICATIONS, BUDGET = 100, 600

# By our measure: no sharing (CS), paid booking (SPBP), tradable permits (TPPSP).
TABLE_3 = {
    "street_occupancy_with_overflow": (2.388, 1.070, 1.062),
    "garage_occupancy": (0.947, 1.067, 1.071),
    "booked_occupancy": (0.667, 0.867, 0.882),
    "shared_spaces": (0, 600, 647),
    "internal_transit_share": (0.428, 0.428, 0.441),
    "car_owner_transit_share": (0, 0, 0.021),
    "car_owner_cruise_share": (0, 0, 0.002),
    "welfare_external": (2.93e5, 3.74e5, 3.79e5),
    "welfare_internal": (2.70e5, 2.67e5, 3.09e5),
    "welfare": (5.63e5, 6.41e5, 7.08e5),
    "gini_within_of_benefit": (0.049, 0.041, 0.024),
    "price": (None, 20.00, 11.96),
}

# Tables 4 and 5: holders, from o1 and then o2 to each of d1 to d5.
_HOLDERS = {
    "equity": {
        "carless": (80, 82, 248, 234, 23, 81, 47, 67, 129, 99),
        "car_owner": (109, 65, 305, 341, 66, 125, 146, 119, 100, 134),
    },
    "welfare": {
        "carless": (29, 89, 156, 169, 48, 58, 68, 52, 20, 116),
        "car_owner": (156, 143, 355, 347, 138, 143, 132, 155, 83, 143),
    },
}
OPTIMA = {
    "equity": "a Gini of 0.128 at a price of 13.50",
    "welfare": "a welfare of 683,578 at a price of 13.80",
}


def allocation(objective: str) -> pd.Series:
    """Permits by origin, destination and group."""
    permits = {
        (f"o{at % 2 + 1}", f"d{at // 2 + 1}", group): holders
        for group, column in _HOLDERS[objective].items()
        for at, holders in enumerate(column)
    }
    return pd.Series(permits).rename_axis(["origin", "destination", "group"])
