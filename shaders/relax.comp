#version 430
// Red-black sweeps on overlapping tiles in shared memory, so a grid is read and written once for
// all of them. A thread keeps the bounds of 2 x 2 cells, two of each colour, in its registers.
#include "kernel.glsl"

ARRAY(0, readonly, float, brightest);
ARRAY(1, readonly, float, darkest);
ARRAY(2, readonly, float, stiffness);
ARRAY(3, readonly, float, start);
ARRAY(4, writeonly, float, result);
SCALARS {
    int width, height; bool soft; int sweeps; float span, lowest, highest, load, omega;
    bool from_coarser;
};

#include "sweep.glsl"

const int SIDE = 2 * BLOCK_X;
const ivec2 QUAD[4] = ivec2[](ivec2(0, 0), ivec2(1, 1), ivec2(1, 0), ivec2(0, 1));
shared float tile[SIDE][SIDE];
ivec2 first, last;  // The part of the tile that is on the grid.

float starting_value(ivec2 cell) {
    if (!from_coarser) return start[cell.y * width + cell.x];
    ivec4 k = coarser_around(cell, ivec2(width, height));
    return interpolated(vec4(start[k.x], start[k.y], start[k.z], start[k.w]));
}

void sweep(ivec2 at, Bounds cell) {
    if (!inside(at - first, last - first + 1)) return;
    ivec2 a = max(at - 1, first), b = min(at + 1, last);
    float around = (tile[a.y][at.x] + tile[b.y][at.x]) + (tile[at.y][a.x] + tile[at.y][b.x]);
    tile[at.y][at.x] = relaxed(tile[at.y][at.x], around, cell, load);
}

void main() {
    int margin = 2 * sweeps, kept = SIDE - 2 * margin;
    ivec2 size = ivec2(width, height), origin = ivec2(gl_WorkGroupID.xy) * kept - margin;
    ivec2 corner = 2 * ivec2(gl_LocalInvocationID.xy);
    first = max(-origin, 0), last = min(size - origin, SIDE) - 1;
    Bounds cells[4];
    for (int k = 0; k < 4; k++) {
        ivec2 at = corner + QUAD[k], cell = clamp(origin + at, ivec2(0), size - 1);
        cells[k] = bounds_at(cell.y * width + cell.x);
        tile[at.y][at.x] = starting_value(cell);
    }
    for (int turn = 0; turn < sweeps; turn++) {
        synchronise();
        for (int k = 0; k < 2; k++) sweep(corner + QUAD[k], cells[k]);
        synchronise();
        for (int k = 2; k < 4; k++) sweep(corner + QUAD[k], cells[k]);
    }
    for (int k = 0; k < 4; k++) {
        ivec2 at = corner + QUAD[k], cell = origin + at;
        if (inside(at - margin, ivec2(kept)) && inside(cell, size))
            result[cell.y * width + cell.x] = tile[at.y][at.x];
    }
}
