"""The method written out literally, a cluster and a pair at a time, with nothing taken from the package."""

import itertools

import numpy as np
from scipy import linalg, optimize, special, stats

DISTRIBUTIONS = {
    "logit": stats.logistic,
    "probit": stats.norm,
    "cloglog": stats.gumbel_l,
    "loglog": stats.gumbel_r,
    "cauchit": stats.cauchy,
}


def bivariate_cdf(a, b, rho):
    """By Owen's T function; -40 and 40 stand for infinity."""
    a, b = np.where(a == 0, 1e-300, a), np.where(b == 0, 1e-300, b)
    root = np.sqrt(1 - rho**2)
    owen = special.owens_t(a, (b - rho * a) / (a * root)) + special.owens_t(b, (a - rho * b) / (b * root))
    return (special.ndtr(a) + special.ndtr(b)) / 2 - owen - 0.5 * (np.sign(a) != np.sign(b))


def joint_table(first, second, rho):
    return np.diff(np.diff(bivariate_cdf(first[:, None], second[None, :], rho), axis=0), axis=1)


def all_outcomes(z, corr, nodes=20):
    """The probability of each outcome of a cluster, by quadrature over one row after another."""
    factor = np.linalg.cholesky(corr)
    t, w = special.roots_legendre(nodes)
    u, w = (1 + np.sin(np.pi * t / 2)) / 2, w * np.pi / 4 * np.cos(np.pi * t / 2)
    for outcome in itertools.product(range(z.shape[1] - 1), repeat=len(z)):
        draws, weight = np.zeros((1, 0)), np.ones(1)
        for j, y in enumerate(outcome):
            low, high = special.ndtr((z[j, y : y + 2, None] - draws @ factor[j, :j]) / factor[j, j])
            weight = weight * (high - low)
            if j < len(z) - 1:
                new = special.ndtri(np.clip(low[:, None] + u * (high - low)[:, None], 1e-16, 1 - 1e-16))
                draws = np.column_stack([np.repeat(draws, nodes, axis=0), new.ravel()])
                weight = np.outer(weight, w).ravel()
        yield outcome, weight.sum()


class Literal:
    """`correlation(params, s, t)` is that of two rows at times s < t. Columns of `w` get a slope for each cutpoint.

    `weights` are the rows', and `units` gives each row's site or school. Columns of `z` give the log of the spread.
    """

    def __init__(self, y, x, groups, time, link, correlation, offset=0.0, w=None, weights=None, units=None, z=None):
        self.z = np.zeros((len(y), 0)) if z is None else np.asarray(z, float)
        self.weights = np.ones(len(y)) if weights is None else np.asarray(weights, float) / np.mean(weights)
        self.y, self.time, self.link, self.correlation = (
            np.asarray(y),
            np.asarray(time),
            DISTRIBUTIONS[link],
            correlation,
        )
        self.q, self.offset = self.y.max(), np.broadcast_to(offset, len(y))
        w = np.zeros((len(y), 0)) if w is None else np.asarray(w)
        eye = np.eye(self.q)
        self.design = np.array(
            [
                np.hstack([-np.tile(a, (self.q, 1)), -np.kron(b, eye), eye])
                for a, b in zip(np.asarray(x), w, strict=True)
            ]
        )
        rows = [np.flatnonzero(np.asarray(groups) == group) for group in np.unique(groups)]
        self.clusters = [cluster[np.argsort(self.time[cluster])] for cluster in rows]
        unit = np.asarray(groups if units is None else units)[[cluster[0] for cluster in rows]]
        self.member = (np.unique(unit)[:, None] == unit).astype(float)

    def predictors(self, params):
        """g, (n, q). The parameters of the spread stand before the cutpoints."""
        spread = np.arange(len(params))[-self.q - self.z.shape[1] : -self.q]
        g = self.design @ np.delete(params, spread) - self.offset[:, None]
        return g / np.exp(self.z @ np.asarray(params)[spread])[:, None]

    def jacobian(self, params):
        return derivative(self.predictors, params) if self.z.shape[1] else self.design

    def margins(self, params):
        """Normal scores (n, K + 1), probabilities (n, K), and the score in g at each outcome (n, K, q)."""
        g = self.predictors(params)
        cumulative = np.pad(self.link.cdf(g), ((0, 0), (1, 1)), constant_values=(0, 1))
        mass, pattern = np.diff(cumulative), np.eye(self.q + 1, self.q) - np.eye(self.q + 1, self.q, -1)
        scores = pattern * self.link.pdf(g)[:, None, :] / mass[:, :, None]
        return np.clip(special.ndtri(cumulative), -40, 40), mass, scores

    def scores(self, params):
        return self.margins(params)[2][np.arange(len(self.y)), self.y]

    def pairs(self, cluster, dep):
        return [
            (j, k, self.correlation(dep, self.time[j], self.time[k])) for j, k in itertools.combinations(cluster, 2)
        ]

    def pairwise_terms(self, params, dep):
        """Each cluster's pairwise log-likelihood."""
        z = self.margins(params)[0]
        return np.array(
            [
                sum(
                    self.weights[k] * np.log(joint_table(z[j], z[k], rho)[self.y[j], self.y[k]])
                    for j, k, rho in self.pairs(cluster, dep)
                )
                for cluster in self.clusters
            ]
        )

    def independence(self, start):
        return root(
            lambda params: np.einsum("n,nq,nqp->p", self.weights, self.scores(params), self.jacobian(params)), start
        )

    def pairwise_score(self, params, dep):
        return derivative(lambda dep: self.pairwise_terms(params, dep).sum(), dep)

    def equations(self, anchor, dep):
        """A function that gives each unit's term of the weighted scores equations, and each unit's H."""
        return self.equations_and_variances(anchor, dep)[:2]

    def equations_and_variances(self, anchor, dep):
        """The same, and the variance of each unit's term under the copula."""
        z, mass, scores = self.margins(anchor)
        information = np.einsum("nk,nka,nkb->nab", mass, scores, scores)
        jacobian, weights, parts, variances = self.jacobian(anchor), [], [], []
        for cluster in self.clusters:
            blocks = {(j, j): information[j] for j in cluster}
            for j, k, rho in self.pairs(cluster, dep):
                blocks[j, k] = scores[j].T @ joint_table(z[j], z[k], rho) @ scores[k]
                blocks[k, j] = blocks[j, k].T
            omega = np.block([[blocks[j, k] for k in cluster] for j in cluster])
            slope = linalg.block_diag(*information[cluster]) @ np.vstack(jacobian[cluster])
            news = np.linalg.inv(np.linalg.cholesky(omega))
            weights.append(slope.T @ news.T @ np.diag(self.weights[cluster].repeat(self.q)) @ news)
            variances.append(weights[-1] @ omega @ weights[-1].T)
            parts.append(weights[-1] @ slope)

        def terms(params):
            observed = self.scores(params)
            return self.member @ [u @ observed[rows].ravel() for u, rows in zip(weights, self.clusters, strict=True)]

        return terms, np.tensordot(self.member, parts, 1), np.tensordot(self.member, variances, 1)

    def distance(self, anchor, dep, params):
        """Of `params` from the root of the equations, in standard errors."""
        terms, parts = self.equations(anchor, dep)
        value = sum(terms(params))
        return np.sqrt(value @ np.linalg.solve(sum(parts), value))

    def weighted(self, anchor, dep):
        """The estimates, and their covariance of each type."""
        terms, parts = self.equations(anchor, dep)
        params, total = root(lambda params: sum(terms(params)), anchor), sum(parts)
        plain = np.linalg.solve(total, np.transpose(terms(params)))
        reduced = np.transpose([np.linalg.solve(total - h, u) for h, u in zip(parts, terms(params), strict=True)])
        return params, {"robust": plain @ plain.T, "naive": np.linalg.inv(total), "bias_reduced": reduced @ reduced.T}

    def cr2(self, anchor, dep, params):
        """The CR2 covariance, and a function that gives the degrees of freedom of contrasts, from the whole of G."""
        terms, parts, variances = self.equations_and_variances(anchor, dep)
        white, eye = linalg.sqrtm(np.linalg.inv(sum(parts))).real, np.eye(len(anchor))
        shares, variances = white @ parts @ white, white @ variances @ white
        roots = [linalg.sqrtm(np.linalg.inv(eye - share)).real for share in shares]
        moves = np.array([white @ root @ white @ u for root, u in zip(roots, terms(params), strict=True)])
        # Each unit's estimated term is a linear map of all the units' true ones.
        residual = np.eye(len(parts) * len(eye)) - np.vstack(shares) @ np.hstack([eye] * len(parts))
        covariance = residual @ linalg.block_diag(*variances) @ residual.T

        def dof(contrasts):
            picks = np.array([linalg.block_diag(*(root @ white @ c for root in roots)) for c in contrasts])
            g = np.einsum("sia,tja->stij", picks @ covariance, picks)
            scale = linalg.sqrtm(np.linalg.inv(np.einsum("stii->st", g))).real
            g, k = np.einsum("us,vt,stij->uvij", scale, scale, g), len(contrasts)
            return k * (k + 1) / (np.einsum("stij,tsij", g, g) + np.einsum("ssij,ttij", g, g))

        return moves.T @ moves, dof

    def penalty(self, params, dep):
        """trace(inv(A) B), with both expectations summed over every outcome of every cluster."""
        both, size = np.concatenate([params, dep]), len(params)
        z, _, scores = self.margins(params)
        first = np.einsum("nkq,nqp->nkp", scores, self.jacobian(params))
        sensitivity, covariance = np.zeros((2, len(both), len(both)))
        for cluster in self.clusters:

            def log_tables(values, cluster=cluster):
                z = self.margins(values[:size])[0]
                tables = [joint_table(z[j], z[k], rho) for j, k, rho in self.pairs(cluster, values[size:])]
                return np.log(np.maximum(np.reshape(tables, (-1, self.q + 1, self.q + 1)), 1e-12))

            slopes, mass = derivative(log_tables, both), np.exp(log_tables(both))
            sensitivity[size:] += np.einsum("nab,nabr,nabp->rp", mass, slopes[..., size:], slopes)
            corr = np.eye(len(cluster))
            corr[np.triu_indices(len(cluster), 1)] = [rho for _, _, rho in self.pairs(cluster, dep)]
            for outcome, probability in all_outcomes(z[cluster], corr + np.triu(corr, 1).T):
                rows, cells = first[cluster, outcome], enumerate(itertools.combinations(outcome, 2))
                second = sum((slopes[i, a, b, size:] for i, (a, b) in cells), np.zeros(len(dep)))
                term = np.concatenate([rows.sum(axis=0), second])
                covariance += probability * np.outer(term, term)
                sensitivity[:size, :size] += probability * rows.T @ rows
        return np.trace(np.linalg.solve(sensitivity, covariance))


def derivative(function, point, step=1e-5):
    """Central differences, with the variables along the last axis."""
    point = np.asarray(point, dtype=float)
    moves = step * np.eye(len(point))
    return np.stack([(function(point + move) - function(point - move)) / (2 * step) for move in moves], axis=-1)


def root(function, start):
    found = optimize.root(function, start, tol=1e-12).x
    assert np.abs(function(found)).max() < 1e-7
    return found
