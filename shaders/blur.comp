#version 430
// A filter along one axis, whose edges repeat: base + gain * filtered.
#include "kernel.glsl"

ARRAY(0, readonly, float, plane);
ARRAY(1, readonly, float, weights);
ARRAY(2, readonly, float, gain);
ARRAY(3, readonly, float, base);
ARRAY(4, writeonly, float, result);
SCALARS { int width, height, taps; bool across, has_gain, has_base; };

void main() {
    if (!inside(POSITION, ivec2(width, height))) return;
    int i = POSITION.y * width + POSITION.x, stride = across ? 1 : width;
    int at = across ? POSITION.x : POSITION.y, last = (across ? width : height) - 1;
    float sum = 0.0;
    for (int k = 0; k < taps; k++)
        sum += weights[k] * plane[i + clamp(k - taps / 2, -at, last - at) * stride];
    if (has_gain) sum *= gain[i];
    if (has_base) sum += base[i];
    result[i] = sum;
}
