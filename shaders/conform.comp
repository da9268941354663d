#version 430
// Three channels to one, or one to three.
#include "kernel.glsl"

ARRAY(0, readonly, float, light);
ARRAY(1, writeonly, float, result);
SCALARS { int width, height, channels; float red, green, blue; };

#include "light.glsl"

void main() {
    if (!inside(POSITION, ivec2(width, height))) return;
    int pixel = POSITION.y * width + POSITION.x;
    if (channels == 3) result[pixel] = dot(light_at(pixel), vec3(red, green, blue));
    else for (int c = 0; c < 3; c++) result[3 * pixel + c] = light[pixel];
}
