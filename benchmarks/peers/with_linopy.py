"""linopy, with sums by group for the ragged model and without names for the direct interface."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.peers.with_arrays import solve  # noqa: F401


def build(data):
    m = linopy.Model()
    names = ("scenario", "period", "item")
    coords = [
        pd.RangeIndex(size, name=name) for name, size in zip(names, data.demand.shape, strict=True)
    ]
    capacity, feed, holding, penalty, sold = (
        xr.DataArray(values, coords[2:])
        for values in (data.capacity, data.feed, data.holding, data.penalty, data.sold)
    )
    rate = m.add_variables(0, capacity, coords=coords, name="rate")
    stock = m.add_variables(0, coords=coords, name="stock")
    backlog = m.add_variables(0, coords=coords, name="backlog", mask=None if sold.all() else sold)
    backlog = backlog if sold.all() else backlog.fillna(0)
    net, made = stock - backlog, rate
    if data.yields is not None:
        arcs = data.yields.tocoo()
        arc = pd.RangeIndex(arcs.nnz, name="arc")
        flows = rate.isel(item=xr.DataArray(arcs.row, [arc])) * xr.DataArray(arcs.data, [arc])
        made = (
            flows.drop_vars("item", errors="ignore")
            .groupby(pd.Series(arcs.col.astype(np.int64), arc, name="item"))
            .sum()
        )
    carried = net.shift(period=1).fillna(0) - net
    m.add_constraints(made + carried == xr.DataArray(data.demand, coords), name="balance")
    m.add_constraints(
        (rate * feed).sum("item") <= xr.DataArray(data.supply, coords[:2]), name="feed"
    )
    m.add_objective((stock * holding).sum() + (backlog * penalty).sum())
    return m


def write(m, path):
    m.to_file(path, progress=False)


def load(m):
    return m.to_highspy(set_names=False)
