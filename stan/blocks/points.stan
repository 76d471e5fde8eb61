// Exposure is a signed sum of age^beta over the points where stretches start and end.
int<lower=1> N;
vector[N] weight; // stretches that end here, less those that start here
array[D] int<lower=1, upper=N> last; // each driver's last point
