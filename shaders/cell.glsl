// The cell that a block reduces. Needs the scalars `width`, `height` and `cell_px`.

#define CELL int(gl_WorkGroupID.y * gl_NumWorkGroups.x + gl_WorkGroupID.x)
#define CELLS int(gl_NumWorkGroups.x * gl_NumWorkGroups.y)

ivec2 cell_start() {
    return ivec2(gl_WorkGroupID.xy) * cell_px;
}

ivec2 cell_end() {
    return min(cell_start() + cell_px, ivec2(width, height));
}

float cell_pixels() {
    ivec2 size = cell_end() - cell_start();
    return float(size.x * size.y);
}
