// Light from outside. Needs the array `light` and the scalar `channels`.

// By its bits, since a GLSL compiler may assume that there is no NaN.
float clean(float value) {
    return floatBitsToUint(value) > INFINITY_BITS ? 0.0 : min(value, BRIGHTEST);
}

// A grey pixel comes back three times.
vec3 light_at(int pixel) {
    if (channels == 1) return vec3(clean(light[pixel]));
    return vec3(clean(light[3 * pixel]), clean(light[3 * pixel + 1]), clean(light[3 * pixel + 2]));
}
