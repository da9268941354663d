// Images in buffer textures, laid out as NumPy lays them out: top row first, channels together.

ivec3 codes_at(usamplerBuffer codes, int width, ivec2 pixel) {
    int first = 3 * (pixel.y * width + pixel.x);
    return ivec3(
        texelFetch(codes, first).r, texelFetch(codes, first + 1).r, texelFetch(codes, first + 2).r
    );
}
