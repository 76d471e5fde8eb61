int<lower=1> D; // drivers, or units
int<lower=1> S; // shifts, or units' histories
int<lower=0> K; // covariates

// A row is a trip, or a part of one with constant conditions and no recovery inside. Rows are in
// order, and time that was not observed has none. The clock is the shift's driving time.
int<lower=1> N;
array[N] int<lower=1, upper=D> driver;
array[N] int<lower=1, upper=S> shift;
vector<lower=0>[N] start;
vector<lower=0>[N] end;
vector<lower=0>[N] k; // the shift's recoveries so far
matrix[N, K] x;

int<lower=0> V; // events, in order
array[V] int<lower=1, upper=N> event_row;
vector<lower=0>[V] event_time;

// Where each shift's rows and events begin, and then one past the last of all.
array[S + 1] int<lower=1, upper=N + 1> first_row;
array[S + 1] int<lower=1, upper=V + 1> first_event;
