#version 430
// The light of a grey imager's codes.
#include "kernel.glsl"

ARRAY(0, readonly, uint, codes);
ARRAY(1, readonly, float, table);
ARRAY(2, writeonly, float, result);
SCALARS { int width, height, code_bytes; };

void main() {
    if (!inside(POSITION, ivec2(width, height))) return;
    int pixel = POSITION.y * width + POSITION.x;
    float sum = 0.0;
    for (int c = 0; c < 3; c++) sum += table[CODE(codes, 3 * pixel + c, code_bytes)];
    result[pixel] = sum;
}
