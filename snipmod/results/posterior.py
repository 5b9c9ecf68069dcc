"""Covariance surfaces drawn from a posterior, given the evidence."""

import numpy as np

from snipmod.arrays import Array
from snipmod.results.evidence import Evidence
from snipmod.symmetric import pack, packed_length, unpack

O = dict(rank=6, chains=48, warm=800, steps=2400, h=0.3, fric=0.02, slope=1.3, s0=0.7, s1=0.5, s2=0.7, dec=0.12, sdec=0.1,
  amp=0.25, amp2=0.25, lens=(0.05,0.1), tension=50, seed=0, level=-1.0, const=0.5, temper=1.0)


class Posterior:
    def __init__(self, evidence: Evidence) -> None:
        from scipy.linalg import eigh

        basis, p, r = evidence.basis, evidence.splines, O["rank"]
        gram = basis.gram()
        self.modes = eigh(basis.gram(2) + O["tension"] * basis.gram(1), gram)[1]
        self.modes *= np.sign(self.modes[0])
        self.p, self.r, self.d = p, r, packed_length(p)
        f = np.log1p(np.arange(p))
        rows = [O["s0"] + 0 * f, -O["s1"] * f, O["const"] * (f == 0)]
        rows += [-O["s2"] * np.maximum(f - k, 0) for k in (0.7, 1.3, 1.9)]
        j = np.arange(r)
        self.loadings = np.array([np.add.outer(row, 0 * j).ravel() for row in rows] + [np.add.outer(0 * f, -O["sdec"] * (j-1)).ravel()])
        self.typical = np.add.outer(O["level"] - O["slope"] * np.maximum(f-0.35,0), -O["dec"] * (j-1)).ravel()
        t = np.linspace(0, 1, 101)
        project = np.linalg.pinv(basis.evaluate(t))
        k = len(evidence.rough) + 1
        terms = [np.concatenate([pack(project @ np.exp(-((t[:, None] - t) / l) ** 2 / 2) @ project.T), np.zeros(k)]) * O["amp2"]**2 for l in O["lens"]]
        self.terms = np.vstack([*terms, np.eye(self.d + k)[self.d :] * np.r_[[O["amp"] ** 2] * (k - 1), 0.5][:, None]])
        self.H, self.b = evidence.information * O["temper"], (evidence.score + evidence.information @ evidence.center) * O["temper"]
        self.center = evidence.center
        self.size = p * r + len(self.loadings) + len(self.terms)

    def forward(self, q):
        n = self.p * self.r
        z, theta, u = q[:, :n], q[:, n : n + len(self.loadings)], q[:, n + len(self.loadings) :]
        sd = np.exp(self.typical + theta @ self.loadings)
        w = sd * z
        A = self.modes @ w.reshape(-1, self.p, self.r)
        x = (u * u) @ self.terms
        x[:, : self.d] += pack(A @ A.swapaxes(1, 2).copy())
        return x, A, w, sd, u

    def force(self, q):
        x, A, w, sd, u = self.forward(q)
        g = self.b - x @ self.H
        gw = 2 * (self.modes.T @ (unpack(g[:, : self.d]) @ A)).reshape(len(q), -1)
        return np.hstack([gw * sd, (gw * w) @ self.loadings.T, 2 * u * (g @ self.terms.T)])


def draw(evidence: Evidence) -> Array:
    post, rng = Posterior(evidence), np.random.default_rng(O["seed"])
    q = rng.standard_normal((O["chains"], post.size))
    q[:, post.p * post.r :] *= 0.3
    v, mass, out = np.zeros_like(q), None, []
    h, warm = O["h"], O["warm"]
    for i in range(O["steps"]):
        beta = 1e-3 ** max(1 - i / (0.6 * warm), 0)
        F = beta * post.force(q) - q
        if mass is None:
            mass = 1 + F * F
        if i < warm:
            mass += 0.03 * (1 + F * F - mass)
            step = h / np.sqrt(mass)
        elif i % 4 == 0:
            mass += 0.01 * (1 + F * F - mass)
            step = h / np.sqrt(mass)
        v += np.clip(step * F, -3, 3)
        q += step * v / 2
        if i % 4 == 0:
            keep = np.exp(-4 * (0.1 if i < 0.7*warm else O["fric"]))
            v = keep * v + np.sqrt(1 - keep**2) * rng.standard_normal(q.shape)
        q += step * v / 2
        if i >= warm and i % 80 == 0:
            out.append(post.forward(q)[0])
    O["last"] = q, v, mass
    return np.concatenate(out)
