// A sum over a block, in a fixed order so that every run rounds alike. Needs the macro SUMMAND.

const int LANES = 32;
shared SUMMAND summands[THREADS];

SUMMAND block_sum(SUMMAND value) {
    summands[THREAD] = value;
    synchronise();
    if (THREAD < LANES) {
        for (int i = THREAD + LANES; i < THREADS; i += LANES) value += summands[i];
        summands[THREAD] = value;
    }
    synchronise();
    if (THREAD == 0) {
        for (int i = 1; i < LANES; i++) value += summands[i];
        summands[0] = value;
    }
    synchronise();
    value = summands[0];
    synchronise();
    return value;
}
