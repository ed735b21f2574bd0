"""Draws from variational factors, for Monte Carlo estimates of the bounds."""

import numpy as np
from scipy import optimize, stats
from scipy.special import gammaln


def draw_sticks(rng, counts, shape, concentration, n_draws):
    """Draws of log weights, and of log p - log q of the sticks and their concentration."""
    counts = np.pad(counts, [(0, full - carried) for full, carried in zip(shape, counts.shape, strict=True)])
    q_sticks = stats.beta(1 + counts[:, :-1], concentration + counts[:, :0:-1].cumsum(1)[:, ::-1])
    gamma_shape = 0.1 + counts[:, :-1].size
    q_concentration = stats.gamma(gamma_shape, scale=concentration / gamma_shape)
    drawn = q_concentration.rvs(n_draws, random_state=rng)
    # Through the logarithms of gamma variables, since sticks can be too near 1 for a float.
    a, b = (stats.loggamma.rvs(arg, size=(n_draws, *arg.shape), random_state=rng) for arg in q_sticks.args)
    log_kept, log_passed = a - np.logaddexp(a, b), b - np.logaddexp(a, b)

    def log_beta(a, b):
        return (a - 1) * log_kept + (b - 1) * log_passed + gammaln(a + b) - gammaln(a) - gammaln(b)

    ratio = (log_beta(1, drawn[:, None, None]) - log_beta(*q_sticks.args)).sum((1, 2))
    ratio += stats.gamma.logpdf(drawn, 0.1, scale=10) - q_concentration.logpdf(drawn)
    end = np.zeros((*log_kept.shape[:2], 1))
    return np.concatenate([log_kept, end], 2) + np.concatenate([end, log_passed.cumsum(2)], 2), ratio


def draw_dirichlet(rng, counts, prior, n_draws):
    shapes = prior + np.pad(counts, ((0, 0), (0, len(prior) - counts.shape[1])))
    logs = stats.loggamma.rvs(shapes, size=(n_draws, *shapes.shape), random_state=rng)
    logs -= np.logaddexp.reduce(logs, axis=2, keepdims=True)

    def log_density(shapes):
        return (((shapes - 1) * logs - gammaln(shapes)).sum(-1) + gammaln(shapes.sum(-1))).sum(-1)

    return logs, log_density(np.broadcast_to(prior, shapes.shape)) - log_density(shapes)


def draw_hierarchical(rng, counts, base, beta, n_draws):
    """As `draw_dirichlet`, with the log prior of the HHDP's point estimates on the logit and log scales."""
    logs, ratio = draw_dirichlet(rng, counts, beta * np.append(base, 1 - base.sum()), n_draws)
    sticks = base / (1 - base.cumsum() + base)

    def log_gamma_prior(value):
        return stats.gamma.logpdf(value, 0.1, scale=10) + np.log(value)

    def loss(beta_0):
        return -(stats.beta.logpdf(sticks, 1, beta_0) + np.log(sticks * (1 - sticks))).sum() - log_gamma_prior(beta_0)

    return logs, ratio + log_gamma_prior(beta) - optimize.minimize_scalar(loss, bounds=(1e-3, 100)).fun


def draw_gaussians(rng, points, labels, known, prior):
    """log p - log q of the components' parameters, plus the log density of the points, for each draw of labels."""
    total, n_dims = np.zeros(len(labels)), points.shape[-1]
    for component in range(len(known.mean) if n_dims else 0):
        q_precision = stats.wishart(known.dof[component], known.scale[component])
        precisions = q_precision.rvs(len(labels), random_state=rng)
        roots, log_det = np.linalg.cholesky(precisions), np.linalg.slogdet(precisions)[1]
        noise = np.linalg.solve(roots.transpose(0, 2, 1), rng.normal(size=(len(labels), n_dims, 1)))
        means = known.mean[component] + noise.transpose(0, 2, 1) / np.sqrt(known.mean_precision[component])

        def log_normal(offsets, weight, roots=roots, log_det=log_det):
            squares = ((offsets @ roots) ** 2).sum(2)
            return 0.5 * (log_det[:, None] + n_dims * np.log(weight / (2 * np.pi)) - weight * squares)

        stacked = precisions.transpose(1, 2, 0)
        total += stats.wishart.logpdf(stacked, prior.dof, np.eye(n_dims)) - q_precision.logpdf(stacked)
        total += log_normal(means - prior.mean, prior.mean_precision)[:, 0]
        total -= log_normal(means - known.mean[component], known.mean_precision[component])[:, 0]
        total += (log_normal(points - means, 1) * (labels == component)).sum(1)
    return total


def draw_labels(rng, probabilities, n_draws):
    labels = (rng.random((n_draws, len(probabilities), 1)) > probabilities.cumsum(1)[:, :-1]).sum(2)
    return labels, -np.log(probabilities[np.arange(len(probabilities)), labels]).sum(1)
