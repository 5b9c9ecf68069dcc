"""A new basis, from its definition to a rate plot (new_basis.png) and a comparison table."""

import attrs
import autograd.numpy as anp

import snipmod as sm
from snipmod import baselines, study, testing, theory


@attrs.frozen
class Cosines(sm.Basis):
    size: int

    def evaluate(self, t):
        return anp.cos(anp.pi * anp.outer(t, anp.arange(self.size)))


testing.check_basis(Cosines(7))
growth = theory.measure_growth(Cosines(30))
# Cosines are flat at the ends, so even a smooth surface is approximated only as size^-1.5.
schedule = theory.covariance_schedule(growth, smoothness=1.5)


def scheduled(n):
    size = schedule.size(n)
    return sm.Estimator(Cosines(size), sm.Roughness(schedule.strength(n, size)))


truth = study.Scenario(
    covariance=lambda s, t: anp.exp(s + t - (s - t) ** 2), design=study.Windows(0.75)
)
rate = theory.check_rate(scheduled, truth, n=[32, 243, 1024, 3125, 16807], replicates=10)
rate.plot(schedule.slope, label="cosines").figure.savefig("new_basis.png")
print(growth, rate, f"Attains {schedule.slope:.2f}: {rate.attains(schedule.slope)}", sep="\n")

grid = {"basis.size": [3, 5, 7], "penalty.strength": [1e-2, 1e-4, 1e-6]}
cosines = sm.Search(scheduled(150), grid, by=sm.PilotDistance())
estimators = {"cosines": cosines, "lwz": sm.presets.lwz(), "PACE": baselines.PACE()}
scenarios = {name: study.paper_scenario(name) for name in ("gamma1", "gamma2")}
results = study.run(estimators, scenarios, replicates=5)
print(results.to_markdown("covariance"))
