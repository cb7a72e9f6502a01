"""What notebooks/monitoring.ipynb says of its full run.

Another processor can move a report or two, so each claim has a wide margin.
"""

AT_THE_ALARM = "monitor, as placed at the alarm"
WELL_AHEAD = 15  # points of the perfect score


def shares(run):
    return run.table("scores").pivot(index="network", columns="method", values="percent_of_perfect")


def lead_on_ltown(run, method):
    own = shares(run).loc["ltown"]
    return own[method] - own.drop(["monitor", AT_THE_ALARM]).max()


def ltown(run, text):
    assert shares(run).monitor.ltown > 50 and lead_on_ltown(run, "monitor") >= WELL_AHEAD


def other_networks(run, text):
    ours = shares(run).monitor
    assert ours.idxmax() == "ltown" and len(ours) == 3 and ours.kl < 50
    assert run.table("scores").set_index(["network", "method"]).false["kl", "monitor"] > 0


def at_the_alarm(run, text):
    assert lead_on_ltown(run, AT_THE_ALARM) >= WELL_AHEAD


def kinds(run, text):
    table = run.table("by_kind", index_col="kind")
    days = table["days to the alarm"]
    assert table.seen.burst > table.leaks.burst / 2 and days.burst <= 5 and days.gradual >= 14


def sizes(run, text):
    table = run.table("by_kind", index_col="kind")
    errors, searched = table["error of the loss (%)"], table["among the pipes to search"]
    assert errors.burst <= 20 and errors.burst < errors.gradual
    assert searched.sum() > table.seen.sum() / 2


def loggers(run, text):
    table = run.table("loggers", index_col="logger")
    faulty, sound = table.drop("sound").sum(), table.loc["sound"]
    assert faulty.named >= 0.8 * faulty.loggers and sound.named <= 0.03 * sound.loggers
