#version 430
// Each cell's mean root of the light, and mean square of that.
#include "kernel.glsl"

ARRAY(0, readonly, float, light);
ARRAY(1, writeonly, float, result);
SCALARS { int width, height, channels, cell_px; float peak; bool by_luma; float red, green, blue; };

#include "light.glsl"
#include "cell.glsl"

shared float sums[2][THREADS];

void main() {
    ivec2 from = cell_start() + ivec2(gl_LocalInvocationID.xy), to = cell_end();
    vec2 sum = vec2(0);
    for (int y = from.y; y < to.y; y += BLOCK_Y) {
        for (int x = from.x; x < to.x; x += BLOCK_X) {
            vec3 roots = sqrt(min(light_at(y * width + x) / peak, 1.0));
            float root = by_luma ? dot(roots, vec3(red, green, blue)) : greatest(roots);
            sum += vec2(root, root * root);
        }
    }
    sums[0][THREAD] = sum.x, sums[1][THREAD] = sum.y;
    synchronise();
    if (THREAD >= 2) return;
    float total = 0.0;
    for (int i = 0; i < THREADS; i++) total += sums[THREAD][i];
    result[THREAD * CELLS + CELL] = total / cell_pixels();
}
