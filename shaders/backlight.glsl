// Needs the arrays `backlight`, `row_start` and `row_weights`, and the scalars `width` and `taps`.

float backlight_at(int x, int y) {
    int first = row_start[y] * width + x;
    float sum = 0.0;
    for (int k = 0; k < taps; k++) sum += row_weights[y * taps + k] * backlight[first + k * width];
    return sum;
}
