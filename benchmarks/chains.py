"""Real supply chains: the search beside levels set stage by stage from mean plus safety stock."""

import numpy as np
from scipy.stats import norm

import netmodel
import policies
from benchmarks.common import Run, table


def stage_by_stage(case: netmodel.Case, service: float, rationing: str) -> policies.Policy:
    """Each stage covers the demand that it sees over its own lead time, with safety stock."""
    network, topology = case.network, case.network.topology
    distributions = [case.graph.nodes[name].get("demand", {}) for name in network.materials]
    mean, sd = (
        np.array([distribution.get(key, 0) for distribution in distributions])
        for key in ("mean", "sd")
    )
    echelons = topology.accumulate(topology.weights)
    lead_time = network.outputs.T @ network.lead_time
    own = lead_time * (echelons @ mean) + norm.ppf(service) * np.sqrt(
        lead_time * (echelons.power(2) @ sd**2)
    )
    return policies.Policy(
        dict(zip(network.materials, echelons @ own, strict=True)), rationing=rationing
    )


def run(run: Run) -> None:
    def row(path):
        # Constant levels, priced long after the start, cannot gain by running stock down.
        case = netmodel.read_case(path)
        warmup = case.network.delay + 6
        plan = policies.plan(
            case,
            scenarios=64,
            levels="constant",
            warmup=warmup,
            periods=2 * warmup + 6,
            ending="continue",
            holdout=0,
        )
        later = {
            "scenarios": 64 if run.quick else 192,
            "warmup": 100,
            "periods": 152,
            "ending": "continue",
        }
        fresh = policies.evaluate(case, plan.policy, **later)
        simple = {
            (service, rationing): policies.evaluate(
                case, stage_by_stage(case, service, rationing), **later
            ).cost
            for service in (0.7, 0.85, 0.95, 0.99)
            for rationing in ("priority", "proportional")
        }
        usual = min(cost for (service, _), cost in simple.items() if service == 0.95)
        savings = (f"{1 - fresh.cost / cost:.1%}" for cost in (usual, min(simple.values())))
        return (
            case.name,
            len(case.network.units),
            f"{plan.seconds:.0f}",
            f"{fresh.cost_per_period:,.0f} ± {fresh.half_width / fresh.periods:,.0f}",
            *savings,
        )

    paths = [
        run.case(f"willems_{number}.toml")
        for number in (["02"] if run.quick else ["09", "16", "38"])
    ]
    table(
        [
            "Chain",
            "Stages",
            "Seconds",
            "Cost a week",
            "Saved against 95% service",
            "Against the best of 70-99%",
        ],
        map(row, filter(None, paths)),
    )
