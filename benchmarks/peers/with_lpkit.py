import lpkit


def build(data):
    m = lpkit.Model()
    axes = dict(zip(("scenario", "period", "item"), data.demand.shape, strict=True))
    rate = m.add_variables("rate", axes, upper=data.capacity)
    stock = m.add_variables("stock", axes)
    backlog = m.add_variables("backlog", axes, mask=data.sold)
    net = stock - backlog
    made = rate if data.yields is None else rate.dot("item", data.yields, "item")
    m.add_constraints("balance", made + net.shift(period=1) - net == data.demand)
    m.add_constraints("feed", (rate * data.feed).sum("item") <= data.supply)
    m.minimize((stock * data.holding + backlog * data.penalty).sum())
    return m


def write(m, path):
    m.write(path)


def load(m):
    return m.load("highs")


def solve(loaded):
    return loaded.solve().objective
