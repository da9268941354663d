#version 330 core
// Panels and text: each instance is a box, described by three vectors of `shapes`.

uniform samplerBuffer shapes;
uniform vec2 window_px;

flat out vec2 size;
flat out vec4 ink;
flat out vec2 style;  // The corner radius; and where a glyph's coverage starts, or -1.
out vec2 inside;

void main() {
    vec4 box = texelFetch(shapes, 3 * gl_InstanceID);
    ink = texelFetch(shapes, 3 * gl_InstanceID + 1);
    style = texelFetch(shapes, 3 * gl_InstanceID + 2).xy;
    size = box.zw;
    inside = size * vec2(gl_VertexID & 1, gl_VertexID >> 1);
    gl_Position = vec4((2.0 * (box.xy + inside) / window_px - 1.0) * vec2(1.0, -1.0), 0.0, 1.0);
}
