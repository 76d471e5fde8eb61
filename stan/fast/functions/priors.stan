/**
 * The log density of a prior, up to a constant. Bounds are kept by bounded().
 *
 * @param family Its number in jplp.models.distributions
 * @param a, b, c Its arguments, in order
 */
real prior_kernel(real x, int family, real a, real b, real c) {
  if (family == 2) {
    return -0.5 * square((x - a) / b);
  } else if (family == 3) {
    return -0.5 * (a + 1) * log1p(square((x - b) / c) / a);
  } else if (family == 4) {
    return -0.5 * square((log(x) - a) / b) - log(x);
  } else if (family == 5) {
    return (a - 1) * log(x) - b * x;
  } else if (family == 6) {
    return -a * x;
  } else if (family == 7) {
    return (a - 1) * log(x) + (b - 1) * log1m(x);
  }
  return 0;
}

/**
 * Map the real line to (low, low + width), or to all values above low if width is 0.
 */
real bounded(real z, real low, real width) {
  if (width > 0) {
    return low + width * inv_logit(z);
  }
  return low + exp(z);
}

/**
 * The log of the derivative of bounded().
 */
real bounded_log_slope(real z, real width) {
  if (width > 0) {
    return log(width) + log_inv_logit(z) + log1m_inv_logit(z);
  }
  return z;
}
