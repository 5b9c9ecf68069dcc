"""A new basis, from its definition to a rate plot (new_basis.png) and a comparison table."""

import attrs
import autograd.numpy as anp

import snipmod as sm
from snipmod import baselines, study, testing, theory


@attrs.frozen
class LogPolynomials(sm.Basis):
    """Polynomials in log time, for curves that change fastest early on."""

    size: int

    def evaluate(self, t):
        return sm.Legendre(self.size).evaluate(anp.log2(1 + t))


testing.check_basis(LogPolynomials(7))
growth = theory.measure_growth(LogPolynomials(24))
schedule = theory.covariance_schedule(growth, smoothness=2)


def scheduled(n):
    size = schedule.size(n, constant=1.7)
    return sm.Estimator(LogPolynomials(size), sm.Roughness(schedule.strength(n, size)))


truth = theory.SobolevCovariance(smoothness=2, periodic=False)
scenario = study.Scenario(covariance=truth, design=study.Windows(0.75))
rate = theory.check_rate(scheduled, scenario, n=[100, 1000, 6000, 24000], replicates=10)
rate.plot(schedule.slope, label="log polynomials").figure.savefig("new_basis.png")
print(growth, rate, f"Attains {schedule.slope:.2f}: {rate.attains(schedule.slope)}", sep="\n")

grid = {"basis.size": [2, 3, 5], "penalty.strength": [1e-2, 1e-4, 1e-6]}
tuned = sm.Search(scheduled(150), grid, by=sm.PilotDistance())
estimators = {"log polynomials": tuned, "lwz": sm.presets.lwz(), "PACE": baselines.PACE()}
scenarios = {"growth": study.growth_scenario(), "gamma2": study.paper_scenario("gamma2")}
print(study.run(estimators, scenarios, replicates=5).to_markdown("covariance"))
