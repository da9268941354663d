"""OpenGL: contexts, shader programs and textures."""
