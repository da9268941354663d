#version 430
// Each cell's mean, minimum, maximum and mean square, for every channel, in one read of the frame.
#include "kernel.glsl"

ARRAY(0, readonly, float, light);
ARRAY(1, writeonly, float, statistics);
SCALARS { int width, height, channels, cell_px; float peak; };

#include "light.glsl"
#include "cell.glsl"

shared vec4 parts[3][THREADS];

vec4 joined(vec4 a, vec4 b) {
    return vec4(a.x + b.x, min(a.y, b.y), max(a.z, b.z), a.w + b.w);
}

void main() {
    ivec2 from = cell_start() + ivec2(gl_LocalInvocationID.xy), to = cell_end();
    vec4 nothing = vec4(0, peak, 0, 0), part[3] = vec4[](nothing, nothing, nothing);
    for (int y = from.y; y < to.y; y += BLOCK_Y) {
        for (int x = from.x; x < to.x; x += BLOCK_X) {
            vec3 v = min(light_at(y * width + x), peak);
            for (int c = 0; c < 3; c++) part[c] = joined(part[c], vec4(vec3(v[c]), v[c] * v[c]));
        }
    }
    for (int c = 0; c < 3; c++) parts[c][THREAD] = part[c];
    synchronise();
    if (THREAD >= channels) return;
    vec4 whole = nothing;
    for (int i = 0; i < THREADS; i++) whole = joined(whole, parts[THREAD][i]);
    whole.xw /= cell_pixels();
    for (int k = 0; k < 4; k++) statistics[(k * channels + THREAD) * CELLS + CELL] = whole[k];
}
