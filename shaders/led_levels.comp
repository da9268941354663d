#version 430
// LED codes to levels.
#include "kernel.glsl"

ARRAY(0, readonly, uint, codes);
ARRAY(1, readonly, float, table);
ARRAY(2, writeonly, float, levels);
SCALARS { int leds, code_bytes; };

void main() {
    int led = POSITION.x;
    if (led < leds) levels[led] = table[CODE(codes, led, code_bytes)];
}
