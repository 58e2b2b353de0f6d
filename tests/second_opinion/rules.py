"""Whom a rule bites, and the built-in policies as rules."""

from .town import number

AMOUNTS = ("cost", "rate", "delay", "capacity", "limit")


def listed(value):
    return value if isinstance(value, list) else [value]


def built_in(town):
    policy, kind, rules = town.policy, town.kind, {}
    guests = {"on": "lot", "where": {"guest": True}}
    if kind in ("none", "assigned"):
        rules["no guests"] = guests | {"ban": True}
    if kind in ("permits", "assigned") and not policy.get("holders_may_cruise"):
        rules["holders book"] = {"on": "trip", "where": {"holder": True, "mode": "cruise"}, "ban": True}
    if kind == "assigned":
        lots = [name for name, lot in town.lots.items() if lot["permit_rate"] > 0]
        rules["holders only"] = {"on": "lot", "where": {"lot": lots, "holder": False}, "ban": True}
    if kind == "booking":
        rules["fees"] = guests | {"cost": policy["booking_fee"]}
        rules["shared_spaces"] = guests | {"limit": policy["shared_spaces"], "price": "shadow"}
    if kind == "permits":
        rules["permits"] = {
            "on": "lot",
            "rate": "permit_rate",
            "limit": town.issued,
            "price": "paid",
            "span": policy.get("permit_span"),
            "floor": policy.get("price_floor", 0),
            "ceiling": policy.get("price_ceiling"),
            "given": 1,
            "given_to": {"holder": True},
        }
        rules["road credits"] = {"on": "link", "rate": "permit_rate", "takes_from": "permits"}
        buyers = {"on": "trip", "where": {"holder": False, "mode": "booked"}}
        rules["trade"] = buyers | {"cost": policy.get("trade_cost", 0), "account": "loss"}
    return rules


def in_force(town):
    own = town.settings.get("rules", {})
    rules = {name: rule for name, rule in own.items() if town.kind in listed(rule.get("policy", town.kind))}
    if town.kind != "optimum":
        return built_in(town) | rules

    def stays(rule):
        transfer = "cost" in rule and rule.get("account", "revenue") == "revenue"
        return not transfer and "ceiling" not in own.get(rule.get("takes_from"), rule)

    return {name: rule for name, rule in rules.items() if stays(rule)}


def equal(cell, wanted):
    if isinstance(wanted, bool):
        return str(cell).lower() == str(wanted).lower()
    return cell == wanted if isinstance(wanted, str) else cell != "" and float(cell) == wanted


def amount(value, row):
    """A number, or the cell of the column that it names: None if that is blank."""
    return number(row, value) if isinstance(value, str) else value


def hold(conditions, facts):
    def holds(name, wanted):
        if name == "hours_over":
            most = amount(wanted, facts)
            return most is not None and facts["hours of the stay"] > most + 1e-9
        return any(equal(facts[name], one) for one in listed(wanted))

    return all(holds(name, wanted) for name, wanted in conditions.items())


def bite(rule, facts, place):
    """The rule's amounts for these people at this link, lot or demand row; None where it does not bite."""
    if not hold(rule.get("where", {}), facts) or (rule.get("unless") and hold(rule["unless"], facts)):
        return None
    amounts = {key: amount(rule[key], place) for key in AMOUNTS if rule.get(key, "given") != "given"}
    return None if None in amounts.values() else {"rate": 1} | amounts


def given(rule, facts):
    return (amount(rule.get("given", 0), facts) or 0) if hold(rule.get("given_to", {}), facts) else 0
