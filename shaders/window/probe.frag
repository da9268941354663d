#version 330 core
// A region of the panel as numbers: the emitted light, and the backlight's luminance in alpha.

#include "window/light.glsl"

uniform ivec2 first_px;
uniform vec3 luminance_weights;

out vec4 reading;

void main() {
    ivec2 pixel = first_px + ivec2(gl_FragCoord.xy);
    reading = vec4(emitted(pixel), dot(backlight(pixel), luminance_weights));
}
