// An epoch runs from a recovery, or from the start of a shift, to the next recovery.
int<lower=1> E;
array[N] int<lower=1, upper=E> epoch;
array[E] int<lower=1, upper=E> previous; // itself, if it is a shift's first
vector<lower=0>[E] since; // the clock at its start
vector<lower=0>[E] ran; // the length of the epoch before; 0 if there is none
int<lower=0> passes; // 2^passes is more than any shift's recoveries
