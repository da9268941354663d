#version 430
// Takes up new statistics only if some cell has changed by more than noise.
#include "kernel.glsl"

ARRAY(0, readonly, float, statistics);
ARRAY(1, , float, settled);
ARRAY(2, writeonly, int, moved);
SCALARS { int count, cell_px; };

shared int any_moved;

bool has_moved(int i) {
    vec3 now = vec3(statistics[i], statistics[count + i], statistics[2 * count + i]);
    vec3 before = vec3(settled[i], settled[count + i], settled[2 * count + i]);
    vec3 noise = vec3(MEAN_NOISE, PIXEL_NOISE, PIXEL_NOISE) * before;
    noise.x += noise.z / (cell_px * cell_px);
    return any(greaterThan(abs(now - before), noise));
}

void main() {
    if (THREAD == 0) any_moved = 0;
    synchronise();
    bool found = false;
    for (int i = THREAD; i < count && !found; i += THREADS) found = has_moved(i);
    if (found) atomicOr(any_moved, 1);
    synchronise();
    if (THREAD == 0) moved[0] = any_moved;
    if (any_moved == 0) return;
    for (int i = THREAD; i < 4 * count; i += THREADS) settled[i] = statistics[i];
}
