// Takes pixels to the working scale, and fills what is not a number there from its neighbours.
#include "elements.cuh"

template <class T>
__global__ void __launch_bounds__(256)
scale(const T* __restrict__ pixels, int layer_count, int height, int width, const double* __restrict__ offsets,
      const double* __restrict__ gains, int scale_count, float limit, float* __restrict__ planes) {
    const int area = height * width;
    for (long long i = first_element(); i < (long long)layer_count * area; i += element_step()) {
        const int layer = int(i / area), place = int(i - (long long)layer * area);
        const double offset = offsets[layer % scale_count], gain = gains[layer % scale_count];
        const T* source = pixels + (i - place);
        float value = float((source[place] - offset) * gain);
        if (!(fabsf(value) < limit)) {
            const int row = place / width, column = place % width;
            float total = 0, weight = 0;
            for (int y = max(row - 2, 0); y < min(row + 3, height); ++y) {
                for (int x = max(column - 2, 0); x < min(column + 3, width); ++x) {
                    const float other = float((source[y * width + x] - offset) * gain);
                    if (!(fabsf(other) < limit)) continue;
                    // A 3×3 sum of 3×3 sums counts a pixel once for each that touches both.
                    const int down = min(min(y, row) + 2, height) - max(max(y, row) - 1, 0);
                    const int across = min(min(x, column) + 2, width) - max(max(x, column) - 1, 0);
                    total += down * across * other;
                    weight += down * across;
                }
            }
            value = total / fmaxf(weight, 1);
        }
        planes[i] = value;
    }
}
