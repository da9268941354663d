#version 430
// A membrane's bounds on the next coarser grid.
#include "kernel.glsl"

ARRAY(0, readonly, float, brightest);
ARRAY(1, readonly, float, darkest);
ARRAY(2, readonly, float, stiffness);
ARRAY(3, writeonly, float, coarse_brightest);
ARRAY(4, writeonly, float, coarse_darkest);
ARRAY(5, writeonly, float, coarse_stiffness);
SCALARS { int width, height; bool soft; float span; };

#include "bounds.glsl"

void main() {
    ivec2 size = ivec2(width, height), coarse = (size + 1) / 2;
    if (!inside(POSITION, coarse)) return;
    vec4 present;
    ivec4 k = block_under(POSITION, size, present);
    Bounds cell = merged(bounds_at(k.x), bounds_at(k.y), bounds_at(k.z), bounds_at(k.w), present);
    int i = POSITION.y * coarse.x + POSITION.x;
    coarse_brightest[i] = cell.brightest, coarse_darkest[i] = cell.darkest;
    if (soft) coarse_stiffness[i] = cell.up, coarse_stiffness[coarse.x * coarse.y + i] = cell.down;
}
