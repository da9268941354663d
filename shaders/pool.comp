#version 430
// The extremes of windows along one axis: down first, and then across, which applies the span.
#include "kernel.glsl"

ARRAY(0, readonly, float, highs);
ARRAY(1, readonly, float, lows);
ARRAY(2, readonly, int, start);
ARRAY(3, writeonly, float, brightest);
ARRAY(4, writeonly, float, darkest);
SCALARS { int width, height, input_width, size; bool across, both; float span; };

void main() {
    if (!inside(POSITION, ivec2(width, height))) return;
    int x = POSITION.x, y = POSITION.y, stride = across ? 1 : input_width;
    int first = across ? y * input_width + start[x] : start[y] * input_width + x;
    float high = highs[first];
    for (int k = 1; k < size; k++) high = max(high, highs[first + k * stride]);
    brightest[y * width + x] = high;
    if (!both) return;
    float low = lows[first];
    for (int k = 1; k < size; k++) low = min(low, lows[first + k * stride]);
    darkest[y * width + x] = across ? max(low, high - span) : low;
}
