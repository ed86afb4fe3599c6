"""The rows and the objective, term by term, for the tools that build one row at a time."""

from itertools import product


class Terms:
    def __init__(self, data):
        self.data = data
        self.moments = list(product(*map(range, data.demand.shape[:2])))
        self.items, self.sold = range(len(data.sold)), data.sold.tolist()
        self.cells = [(s, t, i) for s, t in self.moments for i in self.items]
        self.sold_cells = [cell for cell in self.cells if self.sold[cell[2]]]
        columns = data.matrix().toarray().T
        self._makers = [[(u, a) for u, a in enumerate(column.tolist()) if a] for column in columns]
        self._feed, self._holding, self._penalty = (
            v.tolist() for v in (data.feed, data.holding, data.penalty)
        )

    def balance(self, rate, stock, backlog, s, t, i):
        terms = [a * rate[s, t, u] for u, a in self._makers[i]]
        terms += [-stock[s, t, i], stock[s, t - 1, i]] if t else [-stock[s, t, i]]
        if self.sold[i]:
            terms += [backlog[s, t, i], -backlog[s, t - 1, i]] if t else [backlog[s, t, i]]
        return terms

    def feed(self, rate, s, t):
        return (self._feed[i] * rate[s, t, i] for i in self.items)

    def cost(self, stock, backlog):
        yield from (self._holding[cell[2]] * stock[cell] for cell in self.cells)
        yield from (self._penalty[cell[2]] * backlog[cell] for cell in self.sold_cells)
