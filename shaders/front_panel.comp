#version 430
// Blur correction: the backlight's last blend, the division, the response and the dither at once.
#include "kernel.glsl"

ARRAY(0, writeonly, uint, codes);
ARRAY(1, readonly, float, correction);
ARRAY(2, readonly, float, backlight);
ARRAY(3, readonly, int, row_start);
ARRAY(4, readonly, float, row_weights);
ARRAY(5, readonly, float, light);
ARRAY(6, readonly, float, noise);
SCALARS {
    int code_bytes, top; bool measured; float leak, inverse_gamma;
    int width, height, taps, channels; float red_gain, green_gain, blue_gain;
};

#include "light.glsl"
#include "backlight.glsl"
#include "encode.glsl"

uvec3 pixel_codes(int pixel) {
    int y = pixel / width, x = pixel - y * width;
    bool grey = channels == 1;
    vec3 wanted = light_at(pixel) * (grey ? vec3(red_gain) : vec3(red_gain, green_gain, blue_gain));
    float behind = max(max(backlight_at(x, y), DARKEST), greatest(wanted));
    float dither = noise[y % NOISE_SIDE * NOISE_SIDE + x % NOISE_SIDE];
    return encoded(wanted / behind, grey ? (dither + vec3(0, 1, 2)) / 3.0 : vec3(dither));
}

void main() {
    encode_run(POSITION.x);
}
