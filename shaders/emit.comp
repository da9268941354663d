#version 430
// The light that the front panel's codes let through.
#include "kernel.glsl"

ARRAY(0, readonly, uint, front);
ARRAY(1, readonly, float, table);
ARRAY(2, readonly, float, backlight);
ARRAY(3, readonly, int, row_start);
ARRAY(4, readonly, float, row_weights);
ARRAY(5, writeonly, float, result);
SCALARS { int width, height, taps, channels, code_bytes, table_size; };

#include "backlight.glsl"

void main() {
    if (!inside(POSITION, ivec2(width, height))) return;
    int pixel = POSITION.y * width + POSITION.x;
    vec3 passed;
    for (int c = 0; c < 3; c++)
        passed[c] = table[c * table_size + CODE(front, 3 * pixel + c, code_bytes)];
    passed *= max(backlight_at(POSITION.x, POSITION.y), 0.0);
    if (channels == 1) result[pixel] = (passed.r + passed.g + passed.b) / 3.0;
    else for (int c = 0; c < 3; c++) result[3 * pixel + c] = passed[c];
}
